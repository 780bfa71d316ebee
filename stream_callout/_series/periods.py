"""Finds a cycle of any period in a history, such as that of a job which runs every 20 minutes."""

from typing import NamedTuple

import numpy as np

from .._jit.bundle import Floats
from .medians import bridged, median, quantiles

_FEWEST_CYCLES = 8  # so that a few incidents at like intervals make no cycle
_SHORTEST = 2  # slots
_FEWEST_SLOTS = 48
_WILD = 0.01  # of the values are clipped on each side
_REPEATS = 0.3  # of the mean difference at shorter lags: noise and drift stay near 1 or above
_EXPLAINED = 0.5  # of the movement within a period must be the same in each
_SELDOM = 0.1  # of the cycles swing less than what counts as their swing


class Cycle(NamedTuple):
    period: float  # in slots
    shape: Floats  # by slot, around 0
    tops: Floats  # by slot: how far its greatest record is above its mean
    swing: float  # from the lowest to the highest slot of a period


def cycle_of(mean: Floats, most: Floats, tested: slice, day: int) -> Cycle | None:
    """Return a cycle that has kept its phase. Whole days are left to the calendar, if `day`."""
    if tested.stop - tested.start < _FEWEST_SLOTS:
        return None
    values = bridged(mean[tested])
    values = values.clip(*quantiles(values[None], _WILD, 1 - _WILD)[:, 0])
    period = _period_of(values - values.mean(), day)
    if not period:
        return None
    phases, cycles = round(period), int((len(values) - 1) / period)
    first = len(values) - 1 - cycles * period
    places = first + np.arange(cycles * phases).reshape(cycles, phases) * (period / phases)
    rows = np.interp(places, np.arange(len(values)), values)
    rows -= rows.mean(axis=1, keepdims=True)
    shape = quantiles(rows.T, 0.5)[0]
    if not abs(rows - shape).sum() < (1 - _EXPLAINED) * abs(rows - median(shape)).sum():
        return None
    tops = np.interp(places, np.arange(len(values)), bridged((most - mean)[tested]))
    phase = (np.arange(len(mean)) - tested.start - first) * (phases / period)
    shape, tops = (
        np.interp(phase, np.arange(phases), profile, period=phases)
        for profile in (shape, quantiles(tops.T, 0.5)[0])
    )
    return Cycle(period, shape, tops, quantiles(np.ptp(rows, axis=1)[None], _SELDOM).item())


def _period_of(values: Floats, day: int) -> float:
    """Return the first lag at which the values repeat, or 0.

    This is YIN (de Cheveigné and Kawahara, 2002), which a slow swell beneath does not mislead.
    """
    differences = _differences_of(values)
    short = differences[1 : len(values) // _FEWEST_CYCLES + 2]
    is_low = short * np.arange(1, len(short) + 1) < _REPEATS * short.cumsum()
    dips = (is_low[:-1] & (short[:-1] <= short[1:])).nonzero()[0] + 1
    if not len(dips) or dips[0] < _SHORTEST:
        return 0.0
    period, cycles = float(dips[0]), 1
    # Each doubling halves the error, which must be small enough to last for days ahead.
    while (lag := round(cycles * period)) + (reach := int(period / 4)) + 1 < len(differences):
        lag += int(differences[lag - reach : lag + reach + 1].argmin()) - reach
        before, at, after = differences[lag - 1 : lag + 2]
        between = (
            (before - after) / (2 * (before + after - 2 * at)) if at < min(before, after) else 0
        )
        period, cycles = (lag + between) / cycles, 2 * cycles
    if abs(period - round(period)) * cycles < 1:  # as of a job that goes by the same clock
        period = round(period)
    days = period / day if day else 0.5
    return 0.0 if days > 0.5 and abs(days - round(days)) < _WILD * days else period


def _differences_of(values: Floats) -> Floats:
    """Return the mean squared difference at each lag, up to half their length."""
    count, lags = len(values), np.arange(len(values) // 2)
    spectrum = np.fft.rfft(values, 1 << (count + len(lags)).bit_length())
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[: len(lags)]
    squares = np.append(0, (values**2).cumsum())
    energies = squares[::-1][: len(lags)] + squares[-1] - squares[: len(lags)]
    differences: Floats = (energies - 2 * products) / (count - lags)
    return differences
