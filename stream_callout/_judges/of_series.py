"""Judges a record by what is expected at its moment. Outliers in a row are one micro-cluster.

What has no course in time, such as a category, is left to the tests of records.
"""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._series import learning
from .._series.assessing import LEAST_LIFT, assess, describe, farthest_of, kind_of, single_out
from .._series.clock import slot_at
from .._series.marks import heed_marks, is_like_dismissed
from .._series.samples import PLAIN_EXCESS, own_time, time_of
from .._series.scoring import learn_score
from .._series.surprise import range_of
from .._state.events import (
    ABSORBED,
    COLLECTIVE,
    EXPLAINED_FEATURES,
    GLOBAL,
    LATELY,
    LOCAL,
    NO_PATTERN,
    NORMAL,
    RAISED,
    RUN,
    SPIKE,
)
from .._state.series import SHORT, SUDDEN, Series
from .._state.window import OUTLIER, Window, held_slot_of, is_confirmed, may_be_raised, slot_of
from .._tree.search import ROUGH
from .._tree.tree import NONE
from .._verdicts import entities, surges
from .._verdicts.categories import worst_novelty
from .._verdicts.changes import flag, make_inlier
from .._verdicts.density import nearest_normal
from .._verdicts.event_rows import UNKNOWN, report
from .._verdicts.explaining import erase
from .._verdicts.findings import Case, Finding
from .._verdicts.gross import size_of
from .._verdicts.marks import confirmed_excess, with_score
from .._verdicts.marks import heed_marks as heed_distances
from .._verdicts.micro_clusters import SMALLEST_CLUSTER, Peers
from .._verdicts.rule import (
    GROSS,
    as_normal,
    as_outlier,
    is_near_mark,
    lifted_score,
    peers_among_records,
    take_tests,
)
from .._verdicts.thresholds import note_normal_ranges

BAND = 4  # numbers
_RUN_GAP = 3  # records from one member of a run to the next


@kernel
def find(window: Window, case: Case, given: Floats, time: float) -> Finding:
    """The score is that of the moment. What has no size, or no course, is lifted as a record is."""
    found = _with_own_score(window, _find(window, case, given, time))
    return _heed_marks(window, case, found, time_of(window, time)) if len(window.marks) else found


@kernel
def _heed_marks(window: Window, case: Case, found: Finding, time: float) -> Finding:
    """Without an order, records are also alike by their distances."""
    series, (factor, feature) = window.series, heed_marks(window, slot_at(window, time))
    if feature == NONE and series.is_orderless:
        return heed_distances(window, case, found)
    if feature != NONE:
        single_out(series, feature)
        series.readings[feature]["is_confirmed"] = 1
        kind, pattern = kind_of(series, feature)
        nearest = nearest_normal(window, case.slot, ROUGH).slots[0]
        found = Finding(found.score, confirmed_excess(found), kind, pattern, nearest, 0.0)
        found = _with_own_score(window, found)
    return with_score(found, factor * found.score, found.excess)


@kernel
def _with_own_score(window: Window, found: Finding) -> Finding:
    series, score = window.series, window.series.score
    if math.isnan(score):
        return found
    if found.type != NORMAL and found.pattern == NO_PATTERN:
        score = max(score, found.score)
    elif found.excess > 1:
        score = max(score, LEAST_LIFT * series.usual_score)
    return with_score(found, score, found.excess)


@kernel
def _find(window: Window, case: Case, given: Floats, time: float) -> Finding:
    slot, time = case.slot, time_of(window, time)
    excess, lead = assess(window, given, time)
    if not excess:
        return find_held(window, case) if window.judging else as_normal(window, slot)
    if is_like_dismissed(window, time):
        return as_normal(window, slot)
    kind, pattern = kind_of(window.series, lead)
    nearest = nearest_normal(window, slot, ROUGH).slots[0]
    return as_outlier(window, slot, excess, kind, pattern, nearest, 0.0)


@kernel
def find_held(window: Window, case: Case) -> Finding:
    """Judge what is left once a record's numbers have passed for their moment."""
    slot = case.slot
    is_noted = surges.doubts(window, case) or entities.doubts(window, case)
    if is_noted or _is_judged_as_record(window, slot):
        return take_tests(window, case)
    if not window.tree.categories or case.around.slots[0] == NONE:
        return as_normal(window, slot)
    (nearest, _, _), isolation = nearest_normal(window, slot, ROUGH)
    novelty, odd, given = worst_novelty(window, slot, nearest)
    if odd < window.space.numbers or is_near_mark(window, slot, isolation):
        return as_normal(window, slot)
    kind = GLOBAL if given == NONE else LOCAL
    return as_outlier(window, slot, novelty, kind, NO_PATTERN, nearest, isolation)


@kernel
def _is_judged_as_record(window: Window, slot: int) -> bool:
    """In a series without order, ordinary numbers may still be odd together, or lie in a gap."""
    series = window.series
    if window.tree.keys[slot] < series.first_seq:
        return True
    if not series.is_orderless or window.score[slot] > GROSS or size_of(window, slot, False):
        return False
    for feature in range(len(series.sources)):
        fit, value = series.fits[feature], window.values[slot, feature]
        if fit["context"] and (
            fit["context"] != LATELY or value < fit["least"] or fit["most"] < value
        ):
            return False
    return True


@kernel
def peers_of(window: Window, slot: int, finding: Finding) -> Peers:
    if finding.pattern == NO_PATTERN:
        return peers_among_records(window, slot, finding.reach)
    return _run_before(window, slot)


@kernel
def _run_before(window: Window, slot: int) -> Peers:
    """Return the last two outliers, latest first, as far as they lead up to this record."""
    tree, count = window.tree, 0
    seq = member = tree.keys[slot]
    while count < SMALLEST_CLUSTER - 1 and seq > max(0, member - _RUN_GAP):
        seq -= 1
        other = held_slot_of(window, seq)
        if other != NONE and tree.tags[other] == OUTLIER:
            window.peers[count], member = other, seq
            count += 1
    return Peers(window.peers[:count])


@kernel
def give_reason(window: Window, slot: int, finding: Finding, row: int) -> None:
    if finding.pattern == NO_PATTERN:
        return
    event: Any = window.events[row]
    is_run = event.type == COLLECTIVE and finding.pattern == SPIKE
    event.pattern, event.is_excursion = RUN if is_run else finding.pattern, 1
    describe(window, _time_at(window, slot), window.differences[row])
    reading: Any = window.series.readings[window.differences[row, 0]["feature"]]
    event.founds, event.is_sudden = 0, reading.is_sudden
    event.is_tentative = _is_tentative(window.series, reading)
    if window.tree.leaf_of[slot] != NONE:
        _pass_on_reasons(window, slot, row)


@kernel
def give_listed_reason(window: Window, slot: int) -> None:
    """Explain the latest event by the feature that is farthest from its forecast."""
    series, row, feature = window.series, window.pending - 1, farthest_of(window.series)
    if feature != NONE:
        single_out(series, feature)
        describe(window, _time_at(window, slot), window.differences[row])
        event: Any = window.events[row]
        event.type, event.pattern = kind_of(series, feature)
        window.listed[slot] = event.type


@kernel
def _pass_on_reasons(window: Window, slot: int, first: int) -> None:
    """Those that an outlier retypes keep the reasons that they were raised with."""
    latest = window.latest_differences
    for i in range(first + 1, window.pending):
        window.events[i]["pattern"] = RUN
        earlier = _run_before(window, slot).slots[0]
        age = 0 if window.events[i]["seq"] == window.tree.keys[earlier] else 1
        if not latest[age, 0]["share"]:
            continue
        for rank in range(EXPLAINED_FEATURES):
            window.differences[i, rank] = latest[age, rank]
            if not latest[age, rank]["share"]:
                window.differences[i, rank]["feature"] = NONE
    for rank in range(EXPLAINED_FEATURES):
        latest[1, rank] = latest[0, rank]
        latest[0, rank] = window.differences[first, rank]


@kernel
def _is_tentative(series: Series, reading: Any) -> bool:
    """Return whether it may be the first sunrise: a constant's first change, or a gradual one."""
    if reading.track == NONE or series.slot >= series.per_day:
        return False
    fit: Any = series.fits[reading.track]
    return bool(fit.is_constant or abs(fit.bases[SUDDEN]) > fit.thresholds[2 * SHORT])


@kernel
def learn(window: Window, slot: int, given: Floats) -> None:
    _raise_false_reset(window)
    learn_score(window)
    is_outlier = window.type[slot] != NORMAL
    if not is_outlier and _has_caught_up(window.series):
        for latest in _run_before(window, slot).slots[:1]:
            _absorb_run(window, latest)
    learning.learn(window, given, _time_at(window, slot), is_outlier)


@kernel
def _has_caught_up(series: Series) -> bool:
    """Return whether a track has just been fitted, and the last few slots are normal now."""
    is_new = False
    for track in range(len(series.tracks)):
        fit: Any = series.fits[track]
        is_new |= series.tracks[track]["fitted"] >= series.slot
        if abs(fit.bases[SUDDEN]) > fit.thresholds[2 * SHORT + (fit.bases[SUDDEN] < 0)]:
            return False
    return is_new


@kernel
def _absorb_run(window: Window, latest: int) -> None:
    """A change has lasted, and so its run becomes normal in the window too."""
    run = window.cluster[latest]
    if run != NONE and not is_confirmed(window, latest):
        report(window, latest, ABSORBED, NONE)
        window.events[window.pending - 1]["is_excursion"] = 1
        for member in range(len(window.cluster)):
            if window.cluster[member] == run:
                make_inlier(window, member)


@kernel
def _raise_false_reset(window: Window) -> None:
    """A counter that fell, and then goes on from where it was, was not reset: it was wrong."""
    slot, counter = slot_of(window, max(window.seq - 2, 0)), NONE
    for feature in range(len(window.series.readings)):
        counter = feature if window.series.readings[feature]["undoes_reset"] else counter
    if counter == NONE or slot == NONE or not may_be_raised(window, slot):
        return
    source: Any = window.series.sources[counter]
    if window.values[slot, counter] != source.raw:  # that record lacks the counter
        return
    flag(window, slot, GLOBAL)
    note_normal_ranges(window)
    window.excess[slot] = PLAIN_EXCESS
    window.score[slot] = lifted_score(window, slot, PLAIN_EXCESS, NONE)
    report(window, slot, RAISED, UNKNOWN)
    event: Any = window.events[window.pending - 1]
    event.pattern, event.is_excursion = SPIKE, 1
    rows: Any = window.differences[window.pending - 1]
    erase(rows)
    row = rows[0]
    row.feature, row.context, row.share, row.value = counter, LATELY, 1.0, source.raw
    row.expected, row.change = source.fell_from, source.raw - source.fell_from


@kernel
def _time_at(window: Window, slot: int) -> float:
    time = own_time(window, slot)
    return time_of(window, time) if math.isnan(time) else time


@kernel
def note_bands(window: Window, time: float, out: Floats) -> None:
    """Write for each feature the value as judged, its normal range and the expected value."""
    time = time_of(window, time)
    for feature in range(len(window.series.readings)):
        if window.series.readings[feature]["track"] != NONE:
            band = out[BAND * feature :]
            band[0] = window.series.readings[feature]["value"]
            expected, low, high = range_of(window, feature, time)
            if high - low < np.inf:
                band[1], band[2], band[3] = low, high, expected
