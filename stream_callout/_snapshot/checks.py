"""What must hold of a window before compiled code may index it, beyond each field's bounds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._features.metrics import Metric
from .._state.embedding import FARTHEST
from .._state.events import (
    COLLECTIVE,
    CYCLE,
    EXPLAINED_FEATURES,
    ITSELF,
    LATELY,
    NORMAL,
    THIS_HOUR,
    THIS_PHASE,
    THIS_WEEKDAY,
)
from .._state.marks import DISMISSED, MARK_ROWS, MOST_MARKS
from .._state.space import TAILS_SHAPE, Space
from .._state.window import (
    DENSITIES,
    INLIER,
    LARGEST_COUNT,
    NEVER,
    OUTLIER,
    PARTNERS,
    Schedule,
    Thresholds,
    Window,
)
from .._stream.stream import Stream
from .._stream.upkeep import Upkeep
from .._tree.invariants import require
from .._tree.tree import ARC, NONE, Tree, held_slots
from .._verdicts.density import Density
from .._verdicts.top_share import RECENT_SCORES

_SIZES = 1e-100, 1e100  # any ratio of single-precision distances; a product of two stays finite
_FARTHEST_POINT = 2 * FARTHEST


def check_stream(stream: Stream) -> None:
    """Every index, every number that decides an index, and all that ends a loop."""
    window, upkeep, features = stream.window, stream.upkeep, stream.features
    check_verdicts(window)
    _check_schedule(upkeep)
    _check_measures(window.tree, window.space, window, upkeep.metric)
    _check_features(window)
    if upkeep.refinement:
        tree, space, _, density, _ = upkeep.refinement.result()
        _check_measures(tree, space, density, upkeep.metric)
        _check_ring(tree, window)
        require(len(tree.keys) <= len(window.tree.keys), "a refinement fits")
    require(len(set(features.names)) == len(features.names), "features have different names")
    recent, shingle = features.recent, upkeep.settings.shingle
    require(recent.shape[1:] == (len(features.names),), "recent records have every feature")
    require(len(recent) == min(window.seq, shingle - 1), "recent records fill a shingle")
    require(not (upkeep.distances and features.names), "objects have no features")
    require(not np.isinf(recent).any(), "recent values are finite")
    require(_are_sizes(window.score) and _are_sizes(window.excess), "scores are distances")
    is_plain = upkeep.metric.code < ARC and shingle == 1
    require(is_plain or not window.series.step, "only plain numbers are a series")
    limits = window.thresholds
    require(limits.tails.shape == TAILS_SHAPE, "each test has a tail")
    distances = np.hstack([np.ravel(getattr(limits, name)) for name in Thresholds.fields])
    require(_within(distances, 0) and limits.spread > _SIZES[0], "thresholds are distances")
    require(limits.ceiling <= _SIZES[1], "normal scores are distances")


def _check_schedule(upkeep: Upkeep) -> None:
    window, schedule = upkeep.window, upkeep.window.schedule
    due = np.array([getattr(schedule, name) for name in Schedule.fields])
    require(_within(due, 0, NEVER), "upkeep has its times")
    require(bool(window.judging) == (schedule.judge_at == NEVER), "only a warm-up has an end")
    require((upkeep.refinement is None) == (schedule.swap_at == NEVER), "a refinement has a time")
    require(not (upkeep.refinement and upkeep.distances), "a function is refined in line")
    may_refine = window.judging and upkeep.settings.refine_every != 0
    require(may_refine or schedule.refine_at == NEVER, "refinement is planned only where it runs")
    require(window.judging or window.calibrate_at == NEVER, "tails wait too")
    require(window.pause_below <= window.size, "the window can shrink")


def _check_measures(tree: Tree, space: Space, density: Density | Window, metric: Metric) -> None:
    """A distance that is not a number would be nobody's nearest, and so leave an index unset."""
    require(space.shape == metric.shape or not len(space.centre), "the space fits the metric")
    require(np.isfinite([*space.centre, space.unit, space.step]).all(), "centres are finite")
    require(_within(space.axes["jump"], 0, LARGEST_COUNT**0.5), "jumps are within reach")
    scales = np.concatenate([space.axes[name] for name in ("factor", "bend", "step")])
    require(_within(scales, 0, np.finfo(float).max), "scales are finite")
    weights = np.append(space.weights, space.axes["factor"][space.numbers :])
    require(_within(weights, 0, FARTHEST), "weights are within reach")
    require(_within(tree.points[:, tree.points.shape[1] - tree.categories :], 0), "so are points")
    require(_within(tree.points, -_FARTHEST_POINT, _FARTHEST_POINT), "points are within reach")
    for measured in (getattr(density, name) for name in DENSITIES):
        require(len(measured) == len(tree.keys) and _are_sizes(measured), "spacings are distances")
    for kept in (tree.radius, tree.offsets):
        require(_within(kept, 0), "the tree keeps distances")


def _check_features(window: Window) -> None:
    width, told = window.values.shape[1], window.latest_differences
    lengths = {len(getattr(window, name)) for name in Window.stored_by("features")}
    require(lengths == {width}, "features are described")
    require(window.core.shape[1] == window.bursts.shape[1] == 3, "tests have their rows")
    require(len(window.bursts) == width + 1 > window.surging.max(initial=0), "traits are features")
    require(window.partners.shape[1] == PARTNERS, "each category has its partners")
    require(window.partners.max(initial=NONE) < max(window.tree.categories, 1), "and they are such")
    for table in (window.pairs, window.entity_notes[window.entity_notes["spreads"] != 0]):
        named = np.append(table["entity"], table["number"])
        require(_within(named, 0, width - 1), "entities are features")
    require(window.entity_tail.shape == TAILS_SHAPE[1:], "entities have a tail")
    require(window.entities.size or not len(window.pairs), "entities have a table")
    require(told.shape == (2, EXPLAINED_FEATURES), "the last outliers are explained")
    used = told[told["share"] != 0]
    require(_within(used["feature"], 0, width - 1), "explanations name features")
    contexts = LATELY, THIS_HOUR, THIS_WEEKDAY, THIS_PHASE
    require(np.isin(used["context"], contexts).all(), "they are those of a series")
    require(_within(used["aspect"], ITSELF, CYCLE), "they say what is odd")


def _check_marks(window: Window) -> None:
    marks, marked = (
        window.marks[window.marks["kind"] != 0],
        np.flatnonzero(window.mark >= DISMISSED),
    )
    require(len(window.marks) <= 2 * MOST_MARKS + MARK_ROWS, "marks are bounded")
    require(np.array_equal(np.sort(marks["slot"]), marked), "each marked record has a row")
    require(np.array_equal(window.mark[marks["slot"]], marks["kind"]), "and is of its kind")
    require(_within(window.marks["slot"], 0, len(window.mark) - 1), "marks are within the slots")
    require(
        len(window.recent_scores) == RECENT_SCORES * bool(window.rules.contamination),
        "a share has scores",
    )
    require(window.rules.contamination or window.top_from == np.inf, "only a share has a cutoff")


def _check_ring(tree: Tree, window: Window) -> None:
    slots, ring = held_slots(tree), window.size + 1
    require(np.array_equal(np.flatnonzero(tree.keys[:ring] != NONE), slots), "the tree is the ring")
    require((tree.keys[slots] % ring == slots).all(), "records are in their ring slots")
    require(_within(tree.keys, NONE, window.seq - 1), "no record is from the future")


def _are_sizes(values: NDArray[Any]) -> bool:
    return _within(values[values != 0].astype(float), *_SIZES)


def _within(values: NDArray[Any], least: float, most: float = np.inf) -> bool:
    return bool(((values >= least) & (values <= most)).all())


def check_verdicts(window: Window) -> None:
    tree, ring = window.tree, window.size + 1
    slots = np.flatnonzero(tree.keys != NONE)
    keys, tags, types = tree.keys[slots], tree.tags[slots], window.type[slots]
    least = ring + window.memory - len(window.marks)  # format 3 had no slots for marks alone
    in_window, clusters = slots < ring, window.cluster[slots]
    require(
        len(tree.keys) < ring or least <= len(tree.keys) <= ring + window.memory, "slots are whole"
    )
    _check_marks(window)
    _check_ring(tree, window)
    require(len(np.unique(keys)) == len(keys), "no record is there twice")
    require(len(tree.keys) >= min(ring, window.seq - window.warm_from), "each record had a slot")
    require((keys[in_window] >= window.seq - window.size).all(), "old records have left")
    require(np.isin(tags, [INLIER, OUTLIER]).all(), "each record is an inlier or an outlier")
    require((types[tags == OUTLIER] != NORMAL).all(), "no outlier is normal")
    require(window.outliers == (tags[in_window] == OUTLIER).sum(), "outliers are counted")
    members = (tags == OUTLIER) & (types == COLLECTIVE)
    require(np.array_equal(clusters != NONE, members), "collective outliers are in micro-clusters")
    require(_within(clusters, NONE, len(window.cluster_size) - 1), "micro-clusters have rows")
    sizes = np.bincount(clusters[members], minlength=len(window.cluster_size))
    require(np.array_equal(sizes, window.cluster_size), "micro-clusters know their sizes")
