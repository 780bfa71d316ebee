"""The test for a value that has stopped changing."""

from typing import Any

from .._jit.linking import kernel
from .._state.events import LOCAL, STUCK, UNCHANGED
from .._state.series import SINGLE, STILL, Series
from .._state.window import Window
from .samples import PLAIN_EXCESS, Evidence, Sample, Test, excess_in
from .surprise import range_of
from .views import position_of, still_records


@kernel
def _evidence(window: Window, sample: Sample) -> Evidence:
    series, track, excess = window.series, sample.track, 0.0
    if sample.value == series.tracks[track]["last"]:
        fit = series.fits[track]
        records = still_records(series, series.trails[track], position_of(fit, sample.slot))
        excess = min(excess_in(fit, STILL, records), PLAIN_EXCESS) * window.rules.sensitivity
    return Evidence(excess, SINGLE, False, False, True)


@kernel
def _kind(series: Series, feature: int) -> tuple[int, int]:
    return LOCAL, STUCK


@kernel
def _reason(window: Window, time: float, row: Any) -> None:
    row.expected, row.aspect = range_of(window, row.feature, time)[0], UNCHANGED


TEST = Test(_evidence, _kind, _reason)
