"""The paper's synthetic generator (Testbed 2): Gaussian clusters with outliers of known type."""

import numpy as np
from numpy.typing import NDArray

INLIER, LOCAL, GLOBAL, COLLECTIVE = range(4)
MICRO_CLUSTER_SIZE = 10
MIN_STD, MAX_STD = 10, 50


def gaussian_testbed(
    seed: int, n: int = 10_000, features: int = 2, clusters: int = 5, outliers: int = 90
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return `n` shuffled rows and their labels. Each type has about a third of the outliers.

    Cluster sizes and deviations have the paper's ranges. The paper does not say by how much the
    deviations of outliers are magnified, nor what becomes of one that lands among inliers. Here a
    local outlier has 5 times its cluster's deviation, a global one spans the whole space, and
    either is drawn again until it is clear of every cluster.
    """
    rng = np.random.default_rng(seed)
    extent = 3 * clusters * MAX_STD
    centres = rng.uniform(-extent, extent, (clusters, features))
    stds = rng.uniform(MIN_STD, MAX_STD, clusters)
    weights = rng.uniform(500, 5000, clusters)
    radii = stds * (np.sqrt(features) + 3)

    def draw(count: int, deviations: NDArray[np.float64], clearance: float) -> NDArray[np.float64]:
        rows = np.empty((0, features))
        while len(rows) < count:
            home = rng.choice(clusters, count, p=weights / weights.sum())
            drawn = rng.normal(centres[home], deviations[home, None])
            gaps = np.linalg.norm(drawn[:, None] - centres, axis=2) - clearance * radii
            rows = np.vstack([rows, drawn[(gaps >= 0).all(axis=1)]])
        return rows[:count]

    each = outliers // 3
    groups = round(each / MICRO_CLUSTER_SIZE)
    far = draw(each + groups, np.full(clusters, 2.0 * extent), clearance=6)
    members = rng.normal(np.repeat(far[each:], MICRO_CLUSTER_SIZE, axis=0), MIN_STD / 10)
    parts = {
        INLIER: draw(n - 2 * each - len(members), stds, clearance=0),
        LOCAL: draw(each, 5 * stds, clearance=1.5),
        GLOBAL: far[:each],
        COLLECTIVE: members,
    }
    labels = np.repeat(list(parts), [len(part) for part in parts.values()])
    order = rng.permutation(n)
    return np.vstack(list(parts.values()))[order], labels[order]
