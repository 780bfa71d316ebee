"""The paper's realistic generator (Testbed 3): outliers around a mixture fitted to real inliers."""

import numpy as np
from numpy.typing import NDArray
from sklearn.mixture import GaussianMixture

from stream_callout._synthetic import COLLECTIVE, GLOBAL, INLIER, LOCAL, MICRO_CLUSTER_SIZE

MAGNIFICATION = 5
OVERLAPPING = 0.68
DRAWS_PER_OUTLIER = 60


def realistic_testbed(
    inliers: NDArray[np.float64], seed: int, each: int = 20
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return the inliers and `each` outliers of every type, shuffled, with their labels.

    The paper fits diagonal Gaussians of equal shape, which scikit-learn lacks; spherical ones on
    standardised features are the nearest that it has. Their number is chosen by BIC.
    """
    rng = np.random.default_rng(seed)
    inliers = inliers[:, inliers.std(axis=0) > 0]
    inliers = (inliers - inliers.mean(axis=0)) / inliers.std(axis=0)
    fits = (
        GaussianMixture(k, covariance_type="spherical", random_state=seed) for k in range(1, 10)
    )
    mixture = min((fit.fit(inliers) for fit in fits), key=lambda fit: fit.bic(inliers))
    stds = np.sqrt(mixture.covariances_)

    home = rng.choice(len(stds), DRAWS_PER_OUTLIER * each, p=mixture.weights_)
    drawn = rng.normal(mixture.means_[home], MAGNIFICATION * stds[home, None])
    densest_first = drawn[np.argsort(-mixture.score_samples(drawn))]
    kept = densest_first[int(OVERLAPPING * len(drawn)) :]

    groups = round(each / MICRO_CLUSTER_SIZE)
    far = rng.permutation(kept[-(each + groups) :])
    members = rng.normal(np.repeat(far[each:], MICRO_CLUSTER_SIZE, axis=0), 1e-4 * stds.min())
    parts = {INLIER: inliers, LOCAL: kept[:each], GLOBAL: far[:each], COLLECTIVE: members}
    labels = np.repeat(list(parts), [len(part) for part in parts.values()])
    order = rng.permutation(len(labels))
    return np.vstack(list(parts.values()))[order], labels[order]
