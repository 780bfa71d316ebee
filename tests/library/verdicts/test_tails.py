"""The estimator of tails, against distributions whose tails are known."""

import numpy as np
import pytest
from scipy import stats

from stream_callout import Annotator
from stream_callout._jit.compiling import Entry
from stream_callout._state.window import Window
from stream_callout._tree.scratch import new_scratch
from stream_callout._verdicts.tails import CHANCE, DEEPEST, THRESHOLD, excess_in, fit_tail, quantile


@Entry
def fitted(window: Window, count: int, statistic: float):
    tail = fit_tail(window, count, 0.0, 1.0, DEEPEST)
    return tail[THRESHOLD], excess_in(tail, statistic)


@Entry
def quantile_of_scratch(window: Window, count: int, share: float):
    return quantile(window.scratch.numbers, count, share)


def holding(sample, sensitivity=1.0):
    window = Annotator(sensitivity=sensitivity)._stream.window
    window.scratch = new_scratch(len(sample))
    window.scratch.numbers[: len(sample)] = sample
    return window


def fits(law, statistic=0.0, sensitivity=1.0, zeros=0):
    """The median threshold and excess over many samples."""
    samples = (np.append(law.rvs(4000, random_state=seed), np.zeros(zeros)) for seed in range(40))
    return np.median([fitted.run(holding(s, sensitivity), len(s), statistic) for s in samples], 0)


@pytest.mark.parametrize("law", [stats.expon(-3), stats.gumbel_r(), stats.lognorm(0.6), stats.t(6)])
def test_the_threshold_is_about_as_unlikely_as_it_should_be(law):
    assert CHANCE / 4 < law.sf(fits(law)[0]) < 3 * CHANCE


@pytest.mark.parametrize("power", [1.5, 2, 4])
def test_an_excess_is_the_power_of_that_chance(power):
    assert fits(stats.expon(), stats.expon.isf(CHANCE**power))[1] == pytest.approx(power, rel=0.2)


@pytest.mark.parametrize("sensitivity", [1.5, 2])
def test_sensitivity_takes_a_root_of_the_chance(sensitivity):
    chance = stats.expon.sf(fits(stats.expon(), sensitivity=sensitivity)[0])
    assert chance == pytest.approx(CHANCE ** (1 / sensitivity), rel=0.3)


def test_a_heap_of_zeros_does_not_shorten_the_tail():
    chance = stats.expon.sf(fits(stats.expon(), zeros=36_000)[0]) / 10
    assert CHANCE / 4 < chance < 3 * CHANCE


@pytest.mark.parametrize("share", [0, 0.3, 0.5, 0.99, 1])
@pytest.mark.parametrize("count", [1, 15, 16, 1001])
def test_a_quantile_is_that_of_numpy(count, share):
    sample = np.random.default_rng(count).normal(size=count).round(2).astype(np.float32)
    expected = np.quantile(sample, share, method="lower")
    assert quantile_of_scratch.run(holding(sample), count, share) == expected
