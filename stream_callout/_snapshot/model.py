"""What a snapshot holds. A change here needs a new format version, a migration and a fixture."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from msgspec import Struct, structs

from .._errors import SnapshotError
from .._features.ids import Ids
from .._settings import DistanceFunction, Settings
from .._state.window import Schedule, Window, add_slots, index_times
from .._stream.background import Job
from .._stream.refinement import Refined
from .._stream.stream import Stream
from .._tree.tree import NONE
from .arrays import (
    Array,
    Fields,
    load_fields,
    load_space,
    load_tree,
    pack,
    save_fields,
    save_space,
    save_tree,
    unpack,
)
from .checks import check_stream
from .values import event_as_tuple, event_from_tuple

_COUNTERS = (
    "seq",
    "judging",
    "outliers",
    "remembered",
    "excursion",
    "pause_below",
    "presence",
    "warm_from",
)
_BY_RECORD = ("values", "time", "type", "score", "spacing", "bar", "cluster")
_BARS = (
    "spread",
    "length",
    "remote_bulk",
    "far_bulk",
    "far_crowding",
    "crowded",
    "step",
    "global_isolation",
    "alert_spacing",
)

# Whatever reading data of the wrong type or size can raise.
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    TypeError,
    ValueError,
)


class SavedRefinement(Struct):
    tree: Fields
    space: Fields
    spacing: Array


class SavedModel(Struct):
    settings: dict[str, Any]  # but for the metric, which may be code
    metric: str | None
    schedule: Fields
    named: bool
    recent: Array
    detector: Fields
    bars: Fields
    space: Fields
    tree: Fields
    refinement: SavedRefinement | None
    users_own: Any


def gather_users_own(stream: Stream) -> dict[str, Any]:
    """The names, ids and records that came from the user, and may be of any type."""
    stream.collect()
    seqs, distances = stream.tracked_seqs(), stream.upkeep.distances
    ids = stream.ids.only(seqs).by_seq
    return {
        "names": stream.features.names,
        "named_seqs": np.array(list(ids), "<i8"),
        "ids": list(ids.values()),
        "untold": [event_as_tuple(event) for events in stream.untold for event in events],
        "objects": [distances.objects[seq] for seq in seqs.tolist()] if distances else [],
    }


def save_model(stream: Stream, users_own: Any) -> SavedModel:
    upkeep, window = stream.upkeep, stream.window
    used = window.tree.keys != NONE
    clusters = np.flatnonzero(window.cluster_size)
    refinement = None
    if upkeep.refinement:
        tree, space, spacing, _ = upkeep.refinement.result()
        refinement = SavedRefinement(save_tree(tree), save_space(space), pack(spacing))
    return SavedModel(
        settings={k: v for k, v in structs.asdict(upkeep.settings).items() if k != "metric"},
        metric=upkeep.metric.name,
        schedule=save_fields(window.schedule, Schedule.fields),
        named=stream.features.named,
        recent=pack(stream.features.recent),
        detector=save_fields(window, _COUNTERS)
        | save_fields(window, _BY_RECORD, used)
        | save_fields(window.tree, ["tags"], used)
        | save_fields(window, ["cluster_name"], clusters),
        bars=save_fields(window.bars, _BARS),
        space=save_space(window.space),
        tree=save_tree(window.tree),
        refinement=refinement,
        users_own=users_own,
    )


def load_model(
    saved: SavedModel, users_own: Callable[[], Any], function: DistanceFunction | None
) -> Stream:
    if saved.metric is None and not callable(function):
        raise SnapshotError("the snapshot was made with a distance function: pass it as `metric`")
    if saved.metric is not None and function is not None:
        raise SnapshotError(f"the snapshot was made with the {saved.metric} metric; pass no other")
    try:
        stream = Stream(Settings(**saved.settings, metric=saved.metric or function or ""))
        _restore(stream, saved, users_own())
    except _MALFORMED as error:
        raise SnapshotError(f"the snapshot is malformed: {error}") from error
    return stream


def _restore(stream: Stream, saved: SavedModel, own: dict[str, Any]) -> None:
    upkeep, window, features = stream.upkeep, stream.window, stream.features
    features.restore(list(own["names"]), saved.named, unpack(saved.recent, np.float64))
    width, most_slots = len(features.labels), window.size + 1 + window.memory
    _restore_window(window, saved, width, most_slots)
    if saved.refinement:
        upkeep.refinement = Job(partial(_load_refinement, saved.refinement, window))
    load_fields(window.schedule, saved.schedule, Schedule.fields)
    upkeep.feature_order = features.order()
    check_stream(stream)
    if untold := tuple(map(event_from_tuple, own.get("untold", ()))):
        stream.untold = [untold]
    upkeep.make_room()
    stream.ids = Ids(zip(own["named_seqs"].tolist(), own["ids"], strict=True))
    if upkeep.distances:
        objects = zip(stream.tracked_seqs().tolist(), own["objects"], strict=True)
        upkeep.distances.objects.update(objects)


def _restore_window(window: Window, saved: SavedModel, width: int, most_slots: int) -> None:
    window.space = load_space(saved.space, width)
    window.tree = tree = load_tree(saved.tree, window.tree, window.space, most_slots)
    window.values = np.empty((0, width))
    add_slots(window, len(tree.keys))
    used = tree.keys != NONE
    load_fields(window, saved.detector, _COUNTERS)
    load_fields(window, saved.detector, _BY_RECORD, used)
    load_fields(tree, saved.detector, ["tags"], used)
    load_fields(window.bars, saved.bars, _BARS)
    clusters, sizes = np.unique(window.cluster[window.cluster != NONE], return_counts=True)
    window.cluster_size[clusters] = sizes
    load_fields(window, saved.detector, ["cluster_name"], clusters)
    index_times(window)


def _load_refinement(saved: SavedRefinement, window: Window) -> Refined:
    space = load_space(saved.space, window.values.shape[1])
    tree = load_tree(saved.tree, window.tree, space, window.size + 1 + window.memory)
    return Refined(tree, space, unpack(saved.spacing, np.float64))
