"""Joins the tests of a record of a series. This changes nothing but the readings."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._jit.tables import by_row
from .._state.events import LATELY
from .._state.series import SINGLE, Series
from .._state.window import Window
from .._tree.tree import NONE
from .._verdicts.explaining import erase, offer
from . import rhythm, stillness, surprise, text
from .clock import slot_at
from .samples import PLAIN_EXCESS, Sample, number_in, value_of
from .scoring import excess_over, excess_over_peak, root_of, score_from, strength_of

# A track takes them until it fails one.
TESTS = text.TEST, surprise.TEST, stillness.TEST, rhythm.TEST

LEAST_LIFT = 3  # times the usual score, that an outlier has
# A value that passes its tests is still out if its score is so many times what is rare, and it
# is so many deviations from its forecast.
_RARE_MARGIN, _NOTABLE = 1.7, 4.0
_TEST_COUNT, _SURPRISE = len(TESTS), TESTS.index(surprise.TEST)
_evidence = by_row([test.evidence for test in TESTS])
_kind = by_row([test.kind for test in TESTS])
_reason = by_row([test.reason for test in TESTS])


@kernel
def assess(window: Window, values: Floats, time: float) -> tuple[float, int]:
    """Set the score. Return the record's excess, and the feature that is farthest out.

    The excess is 0 if the record is normal, and 1 if it is gross but usual.
    """
    series, slot = window.series, slot_at(window, time)
    for feature in range(len(series.readings)):
        reading: Any = series.readings[feature]
        reading.track, reading.value, reading.excess = NONE, number_in(window, values, feature), 0.0
        reading.undoes_reset = reading.is_gross = reading.is_sudden = reading.is_confirmed = 0
    series.gross_from = surprise.GROSS / window.rules.sensitivity
    roots, scored, over_peak = 0.0, 0, 0.0
    for track in range(len(series.tracks)):
        raw = number_in(window, values, series.tracks[track]["feature"])
        value = value_of(series, track, raw, time)
        is_tested = series.tracks[track]["tested_sides"] > 0
        sample = Sample(track, slot, raw, value if is_tested else np.nan)
        has_failed, strength = _read(window, sample), strength_of(series, sample)
        if not math.isnan(strength):
            roots, scored = roots + root_of(strength), scored + 1
            if has_failed:
                over_peak = max(over_peak, excess_over_peak(window, track, strength))
    series.score = score_from(roots, scored)
    # Where features often fail their tests, that is news only if the score is high even for that.
    # But the others must not hide one that goes beyond all that it has lately done itself.
    series.news = max(excess_over(window, series.out_limit), over_peak)

    worst, lead, doublings, plain = 0.0, NONE, 0.0, 0.0
    for feature in range(len(series.readings)):
        reading = series.readings[feature]
        if max(reading.excess, reading.is_gross) > worst:
            worst, lead = max(reading.excess, reading.is_gross), feature
        if reading.excess > 1:
            doublings += math.log2(reading.excess)
            plain = PLAIN_EXCESS if reading.is_plain else plain
    series.needs = series.crowd if worst > series.crowd and not plain else 1.0
    excess = max(worst / series.crowd, doublings / series.several, plain)
    is_gross = worst >= 1 and series.readings[lead]["is_gross"] > 0
    is_wild = is_gross and surprise.beyond_habit(series, series.readings[lead], slot) > 0
    series.is_out = excess > 1 or is_wild
    if series.any_limit and not math.isnan(series.score):
        # A wild tail must not excuse what the series seldom does.
        rarity = excess_over(window, series.any_limit * (1.0 if is_wild else _RARE_MARGIN))
        if min(rarity, PLAIN_EXCESS) > max(excess, 1):
            blamed = lead if is_wild else _blame(series, slot, rarity)
            if blamed != NONE:
                excess, lead = min(rarity, PLAIN_EXCESS), blamed
    excess = min(excess, series.news)
    if excess > 1:
        return excess, lead
    # Among many metrics, one that is gross by habit is lost in the score.
    shows = is_wild or not series.score < LEAST_LIFT * series.usual_score
    return 1.0 if is_gross and shows else 0.0, lead


@kernel
def _blame(series: Series, slot: int, rarity: float) -> int:
    """Return the feature that is farthest out, and count that as gross. NONE if all are near."""
    blamed, most = NONE, 0.0
    for feature in range(len(series.readings)):
        track = series.readings[feature]["track"]
        away = surprise.beyond_habit(series, series.readings[feature], slot)
        if away > most and away > _NOTABLE * (1 + series.fits[track]["doubt"]):
            blamed, most = feature, away
    if blamed != NONE:
        reading: Any = series.readings[blamed]
        before = abs(series.fits[reading.track]["statistics"][SINGLE]) - most
        series.gross_from = min(series.gross_from, before + most / rarity)
        single_out(series, blamed)
    return blamed


@kernel
def single_out(series: Series, feature: int) -> None:
    """Have the reason name a feature, though it may have passed its tests."""
    reading: Any = series.readings[feature]
    if reading.excess <= 1:
        reading.test, reading.in_view = _SURPRISE, SINGLE
    if not counts(series, reading):
        reading.is_gross = 1


@kernel
def farthest_of(series: Series) -> int:
    """Return the feature that is the most deviations from its forecast, or NONE."""
    farthest, most = NONE, -1.0
    for feature in range(len(series.readings)):
        track = series.readings[feature]["track"]
        if track != NONE and abs(series.fits[track]["statistics"][SINGLE]) > most:
            farthest, most = feature, abs(series.fits[track]["statistics"][SINGLE])
    return farthest


@kernel
def _read(window: Window, sample: Sample) -> bool:
    """Return whether a test fails. Note that in the reading, unless it has a worse result."""
    series, failed, is_gross = window.series, NONE, False
    for test in range(_TEST_COUNT):
        found = _evidence(test, (window, sample))
        if found.excess > 1 or found.is_gross:
            failed, is_gross = test, is_gross or found.is_gross
        if found.excess > 1:
            break
    reading: Any = series.readings[series.tracks[sample.track]["feature"]]
    has_number = not math.isnan(sample.value)
    is_first = reading.track == NONE or series.tracks[reading.track]["tested_sides"] < 2
    if found.excess > max(reading.excess, 1) or (has_number and is_first and reading.excess <= 1):
        if has_number:
            reading.track, reading.value = sample.track, sample.value
        reading.excess, reading.test, reading.in_view = found.excess, failed, found.in_view
        reading.is_gross, reading.is_sudden = is_gross, found.is_sudden
        reading.is_plain = found.is_plain
    return bool(found.excess > 1)


@kernel
def kind_of(series: Series, feature: int) -> tuple[int, int]:
    """Return the type short of collective, and the pattern, of a feature that is out."""
    return _kind(series.readings[feature]["test"], (series, feature))


@kernel
def counts(series: Series, reading: Any) -> bool:
    """Return whether a feature is among those that make the record an outlier."""
    return bool(reading.excess > series.needs or reading.is_gross)


@kernel
def describe(window: Window, time: float, rows: Any) -> None:
    """Fill the `rows` of an event with the features that are farthest out."""
    series, total = window.series, 0.0
    erase(rows)
    for feature in range(len(series.readings)):
        if counts(series, series.readings[feature]):
            excess = max(series.readings[feature]["excess"], 1.0)
            offer(rows, feature, excess)
            total += excess
    for row in rows:
        if row.feature != NONE:
            reading: Any = series.readings[row.feature]
            row.share, row.value = row.share / total, reading.value
            row.context = LATELY if reading.track == NONE else series.fits[reading.track]["context"]
            _reason(reading.test, (window, time, row))
