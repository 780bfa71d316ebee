"""Looks at a value beside its forecast. The same kernels judge a record and replay the history."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats, FloatTable, SingleTable
from .._jit.linking import kernel
from .._state.embedding import FARTHEST
from .._state.series import LEAST, LONG, MEAN, MOST, ROUGHNESS, SHIFT, SHORT, SINGLE, SUDDEN, Series
from .clock import HOUR
from .medians import median_of_3

# A trail has a ring for each of these. Slots without a record take no place in it.
_RESIDUAL, _OF_5, _OF_25, _STILL, _EARLIER, _LATER = range(6)
_RING = 32
TRAIL_SHAPE = 6, _RING
# The clocks have changed once a forecast that is an hour off has fitted well, and better by so
# many deviations for an hour. One slot counts for that much at most.
_EVIDENCE = 3.0
_PLAINLY_BETTER = 1.5  # times, so that noise alone gathers no such evidence


@kernel
def forecast_at(series: Series, track: int, slot: int) -> Any:
    """Beyond the forecast's end, its last row allows for any time of the week."""
    forecasts = series.forecasts[track]
    return forecasts[min(max(slot - series.forecast_from, 0), len(forecasts) - 1)]


@kernel
def position_of(fit: Any, slot: int) -> int:
    return int(fit.position + (slot > fit.newest))


@kernel
def residual_of(forecast: Any, value: float) -> float:
    beyond = value - min(max(value, forecast.below), forecast.above)
    return float(min(max(beyond / forecast.noise, -FARTHEST), FARTHEST))


@kernel
def forecast_for(series: Series, track: int, slot: int, value: float) -> Any:
    """Return this slot's forecast, or one that is an hour off if the clocks have changed."""
    trail, forecast = series.trails[track], forecast_at(series, track, slot)
    before = (position_of(series.fits[track], slot) - 1) % _RING
    for ring, way in ((_EARLIER, -1), (_LATER, 1)):
        if trail[ring, before] > _EVIDENCE:
            other = forecast_at(series, track, slot + way * _hour(series))
            if abs(residual_of(other, value)) < abs(residual_of(forecast, value)):
                return other
    return forecast


@kernel
def _hour(series: Series) -> int:
    return round(HOUR / series.width) if series.per_day else 0


@kernel
def _median_of_5(newest: float, ring: Floats, position: int, stride: int) -> float:
    a, b = ring[(position - stride) % _RING], ring[(position - 2 * stride) % _RING]
    c, d = ring[(position - 3 * stride) % _RING], ring[(position - 4 * stride) % _RING]
    return median_of_3(newest, max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))


@kernel
def look(trail: FloatTable, fit: Any, position: int, residual: float) -> None:
    """Set each view's statistic and base. The median of 25 is that of five medians of 5."""
    of_5 = _median_of_5(residual, trail[_RESIDUAL], position, 1)
    statistics, bases, last = fit.statistics, fit.bases, trail[_RESIDUAL]
    statistics[SINGLE] = statistics[SUDDEN] = residual
    statistics[SHORT] = statistics[SHIFT] = of_5
    statistics[LONG] = _median_of_5(of_5, trail[_OF_5], position, 5)
    bases[SUDDEN] = median_of_3(
        last[(position - 1) % _RING], last[(position - 2) % _RING], last[(position - 3) % _RING]
    )
    bases[SHIFT] = trail[_OF_25, (position - 5) % _RING]


@kernel
def still_records(series: Series, trail: FloatTable, position: int) -> float:
    """Return for how many records the value has not changed, if this slot's are the same too."""
    return float(trail[_STILL, (position - 1) % _RING] + max(1.0, series.width / series.step))


@kernel
def follow(series: Series, track: int, slot: int) -> None:
    """Put a slot of the history in the trail, or renew it there."""
    fit: Any = series.fits[track]
    trail, summary = series.trails[track], series.history[track, slot]
    mean = series.tracks[track]["origin"] + summary[MEAN]
    position = position_of(fit, slot)
    look(trail, fit, position, residual_of(forecast_for(series, track, slot, mean), mean))
    now, before = position % _RING, (position - 1) % _RING
    trail[_RESIDUAL, now], trail[_OF_5, now] = fit.statistics[SINGLE], fit.statistics[SHORT]
    trail[_OF_25, now] = fit.statistics[LONG]
    trail[_STILL, now] = 0.0 if summary[ROUGHNESS] else still_records(series, trail, position)
    misfit = abs(residual_of(forecast_at(series, track, slot), mean))
    for ring, way in ((_EARLIER, -1), (_LATER, 1)):
        other = forecast_at(series, track, slot + way * _hour(series))
        gain = min(
            max(misfit - _PLAINLY_BETTER * abs(residual_of(other, mean)), -_EVIDENCE), _EVIDENCE
        )
        evidence = trail[ring, before] + gain * series.width / HOUR
        trail[ring, now] = min(max(evidence, 0.0), 2 * _EVIDENCE)
    fit.position, fit.newest = position, slot


@kernel
def replay(series: Series, views: SingleTable, end: int) -> None:
    """Follow the history of a series' only track. Note the greatest of each view, up to `end`."""
    fit: Any = series.fits[0]
    origin = series.tracks[0]["origin"]
    for tail in views:
        for slot in range(len(tail)):
            tail[slot] = np.nan
    for slot in range(series.slot + 1):
        summary = series.history[0, slot]
        if math.isnan(summary[MEAN]):
            continue
        least, most = origin + np.float64(summary[LEAST]), origin + np.float64(summary[MOST])
        high = residual_of(forecast_for(series, 0, slot, most), most)
        low = residual_of(forecast_for(series, 0, slot, least), least)
        follow(series, 0, slot)
        if slot < end:
            for view, base in enumerate(fit.bases):
                views[2 * view, slot] = (high if view < SHORT else fit.statistics[view]) - base
                views[2 * view + 1, slot] = base - (low if view < SHORT else fit.statistics[view])
            views[-1, slot] = series.trails[0, _STILL, fit.position % _RING]
