"""A cycle may have any period that the history shows."""

import numpy as np
import pytest

from stream_callout import Annotator
from stream_callout._series.fitting import fit
from tests.library.metrics import MINUTE, alerts, assert_told, lead, level, steady, within


def wave(n, period, seed=0):
    return level(n, seed) + 100 * np.sin(2 * np.pi * np.arange(n) / period)


def period_of(values):
    annotator = Annotator(series=True)
    annotator.insert_many(values[:, None])
    series = annotator._stream.window.series
    series.tracks["fitted"] = series.slot
    fit(series)
    return series.fits["period"][0]


@pytest.mark.parametrize("period", [4, 7.5, 20, 100, 133.3])
def test_a_period_is_found_well_enough_to_keep_its_phase(period):
    assert period_of(wave(2000, period)) == pytest.approx(period, rel=1e-3)


def test_noise_and_random_walks_have_no_period():
    noises = [level(1000, seed) - 250 for seed in range(100)]
    assert not any(period_of(noise) or period_of(noise.cumsum()) for noise in noises)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_timed", [True, False])
def test_a_flat_stretch_in_a_wave_is_told(seed, is_timed):
    values, flat = wave(5000, 100, seed), np.arange(4400, 4500)
    values[flat] = level(len(flat), seed + 1)
    told = alerts(values, steady(5000) if is_timed else None, series=True)
    assert_told(told, flat, since=1000)
    assert "at this point of its cycle" in str(lead(within(told, flat)[0]))


@pytest.mark.parametrize("step", [MINUTE, 5 * MINUTE])
def test_a_job_of_every_20_minutes_is_quiet_until_it_stops(step):
    times, stopped = steady(6000, step), np.arange(5500, 6000)
    values = level(6000) + 400 * (times % (20 * MINUTE) < 5 * MINUTE)
    values[stopped] = level(len(stopped), seed=1)
    told = alerts(values, times)
    assert_told(told, stopped, since=1000, strays=0)
    assert within(told, stopped)[0].time - times[stopped[0]] <= 45 * MINUTE
