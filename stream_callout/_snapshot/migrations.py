"""Opens older formats. Each has its fixtures in the tests."""

from typing import Any

import numpy as np

from .._settings import DistanceFunction
from .._state.embedding import FARTHEST
from .._state.events import DIFFERENCE, EXPLAINED_FEATURES
from .._state.space import AXIS, NO_FENCES, NUMBER, UNDECIDED, Fences
from .._state.window import NEVER, Bars, Incident
from .._stream.stream import Stream
from .._verdicts.density import DENSITIES
from .arrays import Fields, pack, save_fields, unpack
from .model import SavedModel, load_model


def load_format_1(
    saved: SavedModel, own: dict[str, Any], function: DistanceFunction | None
) -> Stream:
    """Every record and verdict is kept. Densities, fences and a series are then made from them."""
    _add_to_window(saved.detector)
    _add_to_space(saved.space)
    saved.detector["calibrate_at"] = saved.schedule["calibrate_at"]
    saved.refinement, saved.schedule["swap_at"] = None, NEVER
    saved.bars = dict.fromkeys(Bars.fields, 0.0) | saved.bars
    saved.fences = save_fields(NO_FENCES, Fences.fields)
    # How bad the open incident was is not known, so it is not told again for being worse.
    latest = saved.detector["excursion"]
    saved.incident = dict.fromkeys(Incident.fields, 0) | {
        "latest": latest,
        "streak_end": latest,
        "told_at": latest,
        "told": FARTHEST,
    }
    stream = load_model(saved, own, function)
    stream.window.kinds[stream.window.presence == 0] = UNDECIDED
    stream.upkeep.rebuild()
    if stream.window.judging:
        stream.upkeep.review_series()
    stream.upkeep.make_room()
    stream.raise_from_distances()
    return stream


def _add_to_window(window: Fields) -> None:
    records, features = unpack(window["values"], np.float64).shape
    names = unpack(window["cluster_name"], np.int64)
    window |= {"warm_from": 0, "has_marks": 0, "cluster_latest": pack(names)}
    window["cluster"] = pack(unpack(window["cluster"], np.int64).astype(np.int32))
    window["latest_differences"] = pack(np.zeros((2, EXPLAINED_FEATURES), DIFFERENCE))
    window["kinds"] = pack(np.full(features, NUMBER, np.int8))
    window["least"] = window["most"] = pack(np.zeros(features))
    window["imputed"] = pack(np.zeros(records, np.int8))
    window["excess"] = pack(np.ones(records, np.float32))
    window |= dict.fromkeys(DENSITIES, pack(np.zeros(records, np.float32)))


def _add_to_space(space: Fields) -> None:
    factor = unpack(space["factor"], np.float64)
    axes = np.zeros(len(factor), AXIS)
    axes["factor"], axes["jump"] = factor, unpack(space["jump"], np.float64)
    space |= {"axes": pack(axes), "numbers": len(unpack(space["source"], np.int64))}
    space["codes"] = space["weights"] = pack(np.zeros(0))
