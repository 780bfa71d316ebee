"""Sets the bars of the verdict rule from the window itself. docs/method.md explains them."""

import os

import numpy as np

from ._kernels.detector import COLLECTIVE, OUTLIER, VOUCHES, Detector
from ._kernels.tree import CALLBACK, Tree
from ._slim_tree import Floats, Slots, distances_between, held_slots

P = dict(
    a=0.5,
    e=1.5,
    cap=10,
    floor=1.15,
    gcap=14,
    gm=1.35,
    ge=1.2,
    gs=0.5,
    acap=3,
    ae=1,
    fe=1,
    fb=1,
    fm=1,
    small=8,
)
P.update(eval(os.environ.get("P", "{}")))


def calibrate(detector: Detector, sensitivity: float) -> None:
    tree, bars = detector.tree, detector.bars
    slots = held_slots(tree)
    tags = tree.tags[slots]
    normal = slots[tags == VOUCHES]
    if len(normal) < 2:
        return
    pairs = _pair_distances(tree, normal)
    sample = slots[(tags != OUTLIER) | (detector.type[slots] != COLLECTIVE)]
    spacing = detector.spacing[sample]
    positive = spacing > 0
    step = _rounding_step(pairs, spacing)
    bars.spread = max(_quantile(pairs, 0.5), _quantile(pairs, 0.75) / 2) or step or 1.0
    if positive.sum() < max(min(16, len(sample) // 2), len(sample) // 100):
        bar = 1.5 * step
        detector.bar[:] = bars.alert_spacing = bar
        bars.global_isolation = 3 * bar
        bars.far_bulk = np.inf
        return
    sample, spacing = sample[positive], spacing[positive]
    ordered = np.sort(spacing)
    q50, q95, q99 = (_quantile(ordered, q) for q in (0.5, 0.95, 0.99))
    tail = max(q95 / q50, P["floor"])
    small = 1 + P["small"] / len(sample)

    leaves = tree.leaf_of[sample]
    logs = np.log(spacing / q50)
    counted = tree.tags[sample] == VOUCHES
    local = np.bincount(leaves, logs * counted, len(tree.level)) / (
        np.bincount(leaves, counted, len(tree.level)) + 4
    )
    local = np.exp(P["a"] * local)
    relative = np.sort(spacing / local[leaves])
    r50, r95 = _quantile(relative, 0.5), _quantile(relative, 0.95)
    bar = r95 * min(P["cap"], max(r95 / r50, P["floor"]) ** P["e"]) * small
    plain = q95 * min(P["cap"], tail**1.25)

    def eased(value: float) -> float:
        return float(q50 * (value / q50) ** (1 / sensitivity))

    detector.bar[slots] = np.maximum(eased(bar) * local, 1.5 * step)[tree.leaf_of[slots]]
    bars.global_isolation = max(
        P["gs"] * bars.spread, plain * min(P["gcap"], P["gm"] * tail ** P["ge"]), 3 * step
    )
    bars.alert_spacing = max(eased(q99 * min(P["acap"], tail ** P["ae"])), 1.5 * step)
    typical = _quantile(np.sort(detector.score[normal]), 0.5) * bars.spread
    bars.far_bulk = max(P["fb"] * bars.spread, 3 * step, bar)
    bars.far_crowding = (P["fm"] * tail ** P["fe"]) ** (1 / sensitivity) * typical / q50


def _pair_distances(tree: Tree, slots: Slots) -> Floats:
    """Sorted distances between pairs of records that are spread evenly over all pairs."""
    count = 128 if tree.metric == CALLBACK else 1024
    steps = np.arange(min(count, 4 * len(slots)))
    first = (steps * 0.7548776662466927 % 1 * len(slots)).astype(np.int64)
    shift = (steps * 0.5698402909980532 % 1 * (len(slots) - 1)).astype(np.int64)
    second = (first + 1 + shift) % len(slots)
    return np.sort(distances_between(tree, slots[first], slots[second]))


def _rounding_step(pairs: Floats, spacing: Floats) -> float:
    """The least distance between different records, if many are duplicates. Else 0."""
    if np.count_nonzero(spacing == 0) < len(spacing) / 10 or not pairs[-1]:
        return 0.0
    return float(pairs[np.searchsorted(pairs, 0, side="right")])


def _quantile(ordered: Floats, share: float) -> float:
    return float(ordered[int(share * (len(ordered) - 1))])
