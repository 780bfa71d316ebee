"""What a snapshot holds. A change here needs a new format version, a migration and a fixture."""

from functools import partial
from typing import Any

import numpy as np
from msgspec import Struct, structs

from .._features.ids import Ids
from .._features.words import Words
from .._settings import DistanceFunction, Settings
from .._state.marks import MARK
from .._state.space import Fences
from .._state.window import (
    DENSITIES,
    Schedule,
    Thresholds,
    Window,
    index_times,
    resize_window,
)
from .._stream.background import Job
from .._stream.refinement import Refined
from .._stream.stream import Stream
from .._tree.invariants import require
from .._tree.tree import NONE
from .._verdicts.density import Density
from .arrays import (
    Array,
    Fields,
    load_fences,
    load_fields,
    load_space,
    load_tallies,
    load_tree,
    pack,
    save_fields,
    save_space,
    save_tallies,
    save_tree,
    unpack,
)
from .checks import check_stream
from .incidents import load_incidents, load_news, save_incidents, save_news
from .series import SavedSeries, load_series, save_series

_BY_SLOT, _BY_CLUSTER = Window.stored_by("slots"), Window.stored_by("clusters")
_WHOLE = [name for name in Window.stored_by() if name not in _BY_SLOT + _BY_CLUSTER]


class SavedRefinement(Struct):
    tree: Fields
    space: Fields
    fences: Fields = {}
    density: Fields = {}


class SavedModel(Struct):
    settings: dict[str, Any]  # but for the metric, which may be code
    metric: str | None
    schedule: Fields
    named: bool
    recent: Array
    detector: Fields
    space: Fields
    tree: Fields
    refinement: SavedRefinement | None
    users_own: Any
    fences: Fields = {}
    incident: Fields = {}  # of format 2
    thresholds: Fields = {}
    tallies: Fields = {}
    series: SavedSeries | None = None


def gather_users_own(stream: Stream) -> dict[str, Any]:
    """Return the names, ids and records that came from the user, and may be of any type."""
    stream.collect()
    seqs, distances = stream.tracked_seqs(), stream.upkeep.distances
    ids = stream.ids.only(seqs).by_seq
    return {
        "names": stream.features.names,
        "named_seqs": np.array(list(ids), "<i8"),
        "words": list(stream.words_in_use().texts.items()),
        "ids": list(ids.values()),
        "untold": [save_news(one) for news in stream.untold for one in news],
        "incidents": save_incidents(stream.known_incidents()),
        "objects": [distances.objects[seq] for seq in seqs.tolist()] if distances else [],
    }


def save_model(stream: Stream, users_own: Any) -> SavedModel:
    upkeep, window = stream.upkeep, stream.window
    used = window.tree.keys != NONE
    clusters = np.flatnonzero(window.cluster_size)
    refinement = None
    if upkeep.refinement:
        tree, space, fences, density, _ = upkeep.refinement.result()
        refinement = SavedRefinement(
            save_tree(tree),
            save_space(space),
            save_fields(fences, Fences.fields),
            save_fields(density, DENSITIES),
        )
    return SavedModel(
        settings={k: v for k, v in structs.asdict(upkeep.settings).items() if k != "metric"},
        metric=upkeep.metric.name,
        schedule=save_fields(window.schedule, Schedule.fields),
        named=stream.features.named,
        recent=pack(stream.features.recent),
        detector=save_fields(window, _WHOLE)
        | save_fields(window, _BY_SLOT, used)
        | save_fields(window.tree, ["tags"], used)
        | save_fields(window, _BY_CLUSTER, clusters),
        tallies=save_tallies(window.tallies),
        thresholds=save_fields(window.thresholds, Thresholds.fields),
        space=save_space(window.space),
        tree=save_tree(window.tree),
        refinement=refinement,
        users_own=users_own,
        fences=save_fields(window.fences, Fences.fields),
        series=save_series(window.series),
    )


def load_model(saved: SavedModel, own: dict[str, Any], function: DistanceFunction | None) -> Stream:
    stream = Stream(Settings(**saved.settings, metric=saved.metric or function or ""))
    upkeep, window, features = stream.upkeep, stream.window, stream.features
    features.restore(list(own["names"]), saved.named, unpack(saved.recent, np.float64))
    window.memory += len(unpack(saved.detector["marks"], MARK))
    width, most_slots = len(features.labels), window.size + 1 + window.memory
    _restore_window(window, saved, width, most_slots)
    if saved.refinement:
        upkeep.refinement = Job(partial(_load_refinement, saved.refinement, window))
    load_fields(window.schedule, saved.schedule, Schedule.fields)
    stream.take_up_features()
    features.words = Words((float(code), str(text)) for code, text in own.get("words", ()))
    check_stream(stream)
    stream.incidents = load_incidents(own["incidents"])
    if untold := load_news(own.get("untold", [])):
        stream.untold = [untold]
    upkeep.make_room()
    stream.ids = Ids(zip(own["named_seqs"].tolist(), own["ids"], strict=True))
    if upkeep.distances:
        objects = zip(stream.tracked_seqs().tolist(), own["objects"], strict=True)
        upkeep.distances.objects.update(objects)
    return stream


def _restore_window(window: Window, saved: SavedModel, width: int, most_slots: int) -> None:
    window.space = load_space(saved.space, width)
    window.tree = tree = load_tree(saved.tree, window.tree, window.space, most_slots)
    resize_window(window, len(tree.keys), width)
    used = tree.keys != NONE
    load_fields(window, saved.detector, _WHOLE)
    load_fields(window, saved.detector, _BY_SLOT, used)
    load_fields(tree, saved.detector, ["tags"], used)
    window.fences, window.series = (
        load_fences(saved.fences, window.space),
        load_series(saved.series, width),
    )
    load_fields(window.thresholds, saved.thresholds, Thresholds.fields)
    window.tallies = load_tallies(saved.tallies, window.space)
    clusters, sizes = np.unique(window.cluster[window.cluster != NONE], return_counts=True)
    require(clusters.max(initial=0) < most_slots + 4, "micro-clusters have rows")
    window.resize(clusters=clusters.max(initial=0) + 1).cluster_size[clusters] = sizes
    load_fields(window, saved.detector, _BY_CLUSTER, clusters)
    index_times(window)


def _load_refinement(saved: SavedRefinement, window: Window) -> Refined:
    space = load_space(saved.space, window.values.shape[1])
    tree = load_tree(saved.tree, window.tree, space, window.size + 1 + window.memory)
    density = Density()
    load_fields(density, saved.density, DENSITIES)
    return Refined(tree, space, load_fences(saved.fences, space), density)
