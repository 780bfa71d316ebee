"""The steps of a fit, run as plain Python, against NumPy, SciPy and brute force."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from stream_callout import Annotator
from stream_callout._series.calendar import LAST_DAYS, calendar_of, usual_at_time
from stream_callout._series.medians import Sorter, quantile, running
from stream_callout._series.rows import bridge, join, widen
from tests.library.metrics import HOUR, MONDAY, level, steady

seeds = pytest.mark.parametrize("seed", range(10))


def with_gaps_and_ties(seed, n=200):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=n).round(seed % 3)
    return np.where(rng.random(n) < 0.2, np.nan, values)


@seeds
def test_a_quantile_is_the_nearest_value_and_loses_none(seed):
    values = with_gaps_and_ties(seed)
    row, ordered = values.copy(), np.sort(values[~np.isnan(values)])
    for share in (0, 0.1, 0.5, 0.998, 1):
        assert quantile(row, share) == ordered[int(share * (len(ordered) - 1) + 0.5)]
    np.testing.assert_array_equal(np.sort(row), np.sort(values))
    assert np.isnan(quantile(np.full(seed, np.nan), 0.5))


@seeds
def test_a_row_is_widened_as_by_a_filter(seed):
    values, out, spare = np.random.default_rng(seed).normal(size=(3, 60))
    for sign, reference in (1, maximum_filter1d), (-1, minimum_filter1d):
        widen(values, sign, 3 * seed, out, spare)
        np.testing.assert_array_equal(out, reference(values, 6 * seed + 1, mode="nearest"))


@seeds
def test_a_gap_gets_a_nearest_value(seed):
    values = with_gaps_and_ties(seed)
    row, known = values.copy(), np.flatnonzero(~np.isnan(values))
    bridge(row)
    for place, value in enumerate(row):
        assert value in values[known[abs(known - place) == abs(known - place).min()]]


@seeds
def test_points_are_joined_as_numpy_interpolates(seed):
    rng, out = np.random.default_rng(seed), np.zeros(50)
    places, heights = np.sort(rng.uniform(0, 49, seed + 1)), rng.normal(size=seed + 1)
    join(places, heights, out)
    np.testing.assert_allclose(out, np.interp(np.arange(50), places, heights))


@seeds
def test_a_running_median_follows_a_step_and_ignores_spikes(seed):
    truth = np.repeat([10.0, 30.0], 300)
    values, out = truth + with_gaps_and_ties(seed, 600), np.zeros(600)
    values[::17] = 1e9
    running(Sorter().resize(slots=600), values, 60, 1, out)
    assert abs(out - truth)[abs(np.arange(600) - 300) > 30].max() <= 1


@seeds
def test_the_usual_value_at_an_hour_is_the_median_of_the_week_before(seed):
    annotator = Annotator()
    annotator.insert_many(level(240)[:, None], times=MONDAY + HOUR * (seed + np.arange(240)))
    series = annotator._stream.window.series
    values, usual = with_gaps_and_ties(seed, 240), np.full(240, np.nan)
    usual_at_time(calendar_of(series, 240), values, LAST_DAYS, usual)
    expected = [np.nanmedian(values[slot - 168 : slot : 24]) for slot in range(168, 240)]
    np.testing.assert_allclose(usual[168:], expected)


def test_metrics_that_are_fitted_together_get_the_fits_that_they_would_alone():
    rng, times = np.random.default_rng(0), steady(3000, 900)
    daily = 50 + 30 * np.sin(times * 2 * np.pi / (24 * HOUR))
    wave = np.sin(np.arange(3000) / 3) + rng.normal(0, 0.1, 3000)
    X = np.column_stack([rng.poisson(daily), wave, np.zeros(3000), rng.normal(size=3000)])

    def forecasts(rows):
        annotator = Annotator()
        annotator.insert_many(rows, times=times)
        return annotator._stream.window.series.forecasts.tolist()

    assert forecasts(X) == [forecasts(column[:, None])[0] for column in X.T]
