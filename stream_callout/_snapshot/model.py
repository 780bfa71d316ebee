"""What a snapshot holds. A change here needs a new format version, a migration and a fixture."""

from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import Struct, structs

from .._background import Job
from .._engine import Schedule
from .._errors import SnapshotError
from .._ids import Ids
from .._invariants import check_verdicts, require
from .._kernels.detector import Detector, add_slots, index_times
from .._kernels.tree import NONE
from .._model import Model
from .._refinement import Refined
from .._settings import DistanceFunction, Settings
from .arrays import (
    Array,
    Fields,
    load,
    load_space,
    load_tree,
    pack,
    save,
    save_space,
    save_tree,
    unpack,
)

_COUNTERS = ("seq", "judging", "outliers", "remembered", "excursion", "pause_below", "presence")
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


class SavedRefinement(Struct):
    tree: Fields
    space: Fields
    spacing: Array


class SavedModel(Struct):
    settings: dict[str, Any]  # but for the metric, which may be code
    metric: str | None
    schedule: Schedule
    named: bool
    recent: Array
    detector: Fields
    bars: Fields
    space: Fields
    tree: Fields
    refinement: SavedRefinement | None
    users_own: Any


def gather_users_own(model: Model) -> dict[str, Any]:
    """The names, ids and records that came from the user, and may be of any type."""
    seqs, distances = model.tracked_seqs(), model.engine.distances
    ids = model.ids.only(seqs).by_seq
    return {
        "names": model.features.names,
        "named_seqs": np.array(list(ids), "<i8"),
        "ids": list(ids.values()),
        "objects": [distances.objects[seq] for seq in seqs.tolist()] if distances else [],
    }


def save_model(model: Model, users_own: Any) -> SavedModel:
    engine, detector = model.engine, model.detector
    used = detector.tree.keys != NONE
    clusters = np.flatnonzero(detector.cluster_size)
    refinement = None
    if engine.refinement:
        tree, space, spacing, _ = engine.refinement.result()
        refinement = SavedRefinement(save_tree(tree), save_space(space), pack(spacing))
    return SavedModel(
        settings={k: v for k, v in structs.asdict(engine.settings).items() if k != "metric"},
        metric=engine.metric.name,
        schedule=engine.schedule,
        named=model.features.named,
        recent=pack(model.features.recent),
        detector=save(detector, _COUNTERS)
        | save(detector, _BY_RECORD, used)
        | save(detector.tree, ["tags"], used)
        | save(detector, ["cluster_name"], clusters),
        bars=save(detector.bars, _BARS),
        space=save_space(detector.space),
        tree=save_tree(detector.tree),
        refinement=refinement,
        users_own=users_own,
    )


def load_model(
    saved: SavedModel, users_own: Callable[[], Any], function: DistanceFunction | None
) -> Model:
    if saved.metric is None and not callable(function):
        raise SnapshotError("the snapshot was made with a distance function: pass it as `metric`")
    if saved.metric is not None and function is not None:
        raise SnapshotError(f"the snapshot was made with the {saved.metric} metric; pass no other")
    try:
        model = Model(Settings(**saved.settings, metric=saved.metric or function or ""))
        _restore(model, saved, users_own())
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise SnapshotError(f"the snapshot is malformed: {error}") from error
    return model


def _restore(model: Model, saved: SavedModel, own: dict[str, Any]) -> None:
    engine, detector, features = model.engine, model.detector, model.features
    features.restore(list(own["names"]), saved.named, unpack(saved.recent, np.float64))
    width, most_slots = len(features.labels), detector.window + 1 + detector.memory
    _restore_detector(detector, saved, width, most_slots)
    if saved.refinement:
        space = load_space(saved.refinement.space, width)
        tree = load_tree(saved.refinement.tree, detector.tree, space, most_slots)
        require(len(tree.keys) <= len(detector.tree.keys), "a refinement fits the window")
        refined = Refined(tree, space, unpack(saved.refinement.spacing, np.float64))
        engine.refinement = Job(lambda: refined)
    engine.schedule, engine.feature_order = structs.replace(saved.schedule), features.order()
    engine.make_room()
    model.ids = Ids(zip(own["named_seqs"].tolist(), own["ids"], strict=True))
    if engine.distances:
        objects = zip(model.tracked_seqs().tolist(), own["objects"], strict=True)
        engine.distances.objects.update(objects)


def _restore_detector(detector: Detector, saved: SavedModel, width: int, most_slots: int) -> None:
    detector.space = load_space(saved.space, width)
    detector.tree = tree = load_tree(saved.tree, detector.tree, detector.space, most_slots)
    detector.values = np.empty((0, width))
    add_slots(detector, len(tree.keys))
    used = tree.keys != NONE
    load(detector, saved.detector, _COUNTERS)
    load(detector, saved.detector, _BY_RECORD, used)
    load(tree, saved.detector, ["tags"], used)
    load(detector.bars, saved.bars, _BARS)
    clusters, sizes = np.unique(detector.cluster[detector.cluster != NONE], return_counts=True)
    detector.cluster_size[clusters] = sizes
    load(detector, saved.detector, ["cluster_name"], clusters)
    index_times(detector)
    check_verdicts(detector)
