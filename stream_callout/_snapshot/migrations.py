"""Opens older formats. Each has its fixtures in the tests."""

from collections import defaultdict
from typing import Any, cast

import numpy as np

from .._alerts.incidents import Incidents
from .._alerts.runs import Run, Streak, default_cooldown
from .._alerts.weighing import CRITICAL_URGENCY
from .._features.words import Words
from .._series.starting import new_series
from .._settings import DistanceFunction
from .._state.embedding import FARTHEST
from .._state.events import AVERAGE, DIFFERENCE, EXPLAINED_FEATURES, ITSELF
from .._state.marks import DISMISSED, LIKE_DISMISSED, MARK, MOST_MARKS
from .._state.series import COURSE, TRACK, Series
from .._state.space import (
    AXIS,
    NO_FENCES,
    NO_SPACE,
    NO_TALLIES,
    NUMBER,
    UNDECIDED,
    WORD,
    Fences,
    new_tallies,
)
from .._state.window import (
    DENSITIES,
    INLIER,
    NEVER,
    OUTLIER,
    Thresholds,
    Window,
    dimensions_for,
    new_thresholds,
)
from .._stream.stream import Stream
from .._tree.tree import NONE, Tree
from .._verdicts.rule import fit_tests
from .arrays import Fields, pack, save_fields, save_tallies, unpack
from .incidents import save_incidents
from .model import SavedModel, load_model
from .series_2 import take_over_series

_FORMER_MARKED = 8  # a tag
FORMER_COOLDOWN = 32  # was the default before format 3, and meant what None does now


def load_format_1(
    saved: SavedModel, own: dict[str, Any], function: DistanceFunction | None
) -> Stream:
    """Every record and verdict is kept. Densities, fences and a series are then made from them."""
    _add_to_window(saved.detector)
    _add_to_space(saved.space)
    saved.detector["calibrate_at"] = saved.schedule["calibrate_at"]
    # How bad the open incident was is not known, so it is not told again for being worse.
    latest = saved.detector["excursion"]
    saved.incident = {"latest": latest, "streak_end": latest, "told_at": latest, "told": FARTHEST}
    stream = load_format_2(saved, own, function)
    stream.window.kinds[stream.window.presence == 0] = UNDECIDED
    if stream.window.judging:
        stream.upkeep.review_series()
    return stream


def load_format_2(
    saved: SavedModel, own: dict[str, Any], function: DistanceFunction | None
) -> Stream:
    """Every record, verdict and cycle is kept. Scales, tails and tallies are made from them."""
    categories = len(unpack(saved.space["source"], np.int64)) - cast(int, saved.space["numbers"])
    saved.refinement, saved.schedule["swap_at"] = None, NEVER
    saved.thresholds = save_fields(new_thresholds(), Thresholds.fields)
    saved.space |= save_fields(NO_SPACE, ["outline", "outliers", "seq"])
    saved.fences = save_fields(NO_FENCES, Fences.fields)
    saved.tallies = save_tallies(new_tallies(categories))
    series, saved.series = saved.series, None
    saved.detector |= {name: saved.incident.get(name, 0) for name in ("crowd", "crowd_end")}
    if saved.settings.get("cooldown") == FORMER_COOLDOWN:
        saved.settings["cooldown"] = None
    told = unpack(saved.detector["latest_differences"], DIFFERENCE)
    told["aspect"][told["aspect"] >= AVERAGE] = ITSELF  # these were other aspects then
    saved.detector["latest_differences"] = pack(told)
    stream = load_format_3(saved, own | {"incidents": save_incidents(Incidents())}, function)
    if series:
        take_over_series(stream.window, series)
    _take_over_incident(stream, defaultdict(int, saved.incident))
    stream.window.tallies = NO_TALLIES
    _renew_codes(stream)
    stream.upkeep.rebuild()
    stream.upkeep.make_room()
    stream.raise_from_distances()
    return stream


def load_format_3(
    saved: SavedModel, own: dict[str, Any], function: DistanceFunction | None
) -> Stream:
    """Each field that has been added since starts as it would in a new model."""
    records, features = unpack(saved.detector["values"], np.float64).shape
    new = Window().resize(**dimensions_for(records, features))
    saved.detector = save_fields(new, Window.stored_by()) | saved.detector
    _take_over_marks(saved)
    if saved.series:
        series = new_series(1.0, by_position=True)
        series.courses = np.zeros(len(unpack(saved.series.fields["tracks"], TRACK)), COURSE)
        saved.series.fields = save_fields(series, Series.stored_by()) | saved.series.fields
    stream = load_model(saved, own, function)
    fit_tests(stream.window)
    return stream


def _take_over_marks(saved: SavedModel) -> None:
    """A dismissed outlier had a tag, and each record that a person had cleared a flag."""
    detector, slots = saved.detector, unpack(saved.tree["used"], np.int64)
    tags = unpack(detector["tags"], Tree.fields["tags"].kind)
    kinds = np.zeros(len(tags), Window.fields["mark"].kind)
    if "is_vouched_for" in detector:
        kinds[unpack(detector["is_vouched_for"], kinds.dtype) != 0] = LIKE_DISMISSED
    [marked] = (tags & _FORMER_MARKED).nonzero()
    marked = marked[unpack(saved.tree["keys"], np.int64)[marked].argsort()]
    tags[marked], kinds[marked], marked = INLIER, LIKE_DISMISSED, marked[-MOST_MARKS:]
    kinds[marked] = DISMISSED
    marks = np.zeros(len(marked), MARK)
    marks["kind"], marks["slot"], marks["reach"] = DISMISSED, slots[marked], np.inf
    marks["feature"] = NONE
    detector |= {"tags": pack(tags), "mark": pack(kinds), "marks": pack(marks)}


def _take_over_incident(stream: Stream, old: dict[str, Any]) -> None:
    """Format 2 kept its latest run, with no id and no event. The next outlier becomes its worst."""
    window, latest, cooldown = stream.window, int(old["latest"]), stream.upkeep.settings.cooldown
    streak = (old[name] for name in ("streak_excess", "strays", "stray_excess"))
    stream.incidents.streak = Streak(
        int(old["streak_end"]), int(old["streak"]), *map(float, streak)
    )
    if cooldown is None:
        cooldown = default_cooldown(0.0 if window.series.by_position else window.series.step)
    if not 0 <= latest < window.seq <= latest + cooldown:
        return
    slots = np.flatnonzero((window.tree.tags == OUTLIER) & (window.tree.keys <= latest))
    slots = slots[window.tree.keys[slots].argsort()][-max(int(old["outliers"]), 1) :]
    seqs, times = window.tree.keys[slots].tolist() or [latest], window.time[slots].tolist()
    run = Run(seqs[0], latest, outliers=len(seqs), cooldown=cooldown, urgency=float(old["worst"]))
    run.start = times[0] if times and times[0] == times[0] else None
    run.collective = int(np.count_nonzero(window.cluster[slots] != NONE))
    run.calm_at = run.until = stream.incidents.due = latest + cooldown
    if old["told"]:
        run.severity = "critical" if old["told"] >= CRITICAL_URGENCY else "warning"
        run.alerts, run.told_at, run.told_urgency = 1, int(old["told_at"]), float(old["told"])
        run.told_feature, run.told_change = int(old["told_feature"]), float(old["told_change"])
        run.features, stream.incidents.members = int(old["features"]), dict.fromkeys(seqs, run.id)
    stream.incidents.runs.append(run)


def _renew_codes(stream: Stream) -> None:
    """Format 2 had codes in which the spellings of one value had nothing in common."""
    window, features, words = stream.window, stream.features, Words()
    codes = {old: words.code_of(text) for old, text in features.words.texts.items()}
    for table in (window.values, features.recent, window.latest_differences["value"]):
        table[table >= WORD] = [codes.get(old, old) for old in table[table >= WORD].tolist()]
    features.words = words


def _add_to_window(window: Fields) -> None:
    records, features = unpack(window["values"], np.float64).shape
    names = unpack(window["cluster_name"], np.int64)
    window |= {"warm_from": 0, "cluster_latest": pack(names)}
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
