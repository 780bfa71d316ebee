"""The test for a cycle that has stopped, as when a frequent job no longer runs.

Each value may be within its range then, since a job is allowed to be a little early or late.
"""

import math
from typing import Any

from .._jit.linking import kernel
from .._state.events import CYCLE, LOCAL, OFF_CYCLE
from .._state.series import MEAN, SINGLE, Series
from .._state.window import Window
from .samples import PLAIN_EXCESS, Evidence, Sample, Test
from .surprise import range_of

_OVERDUE = 1.5  # periods
_STOPPED = 1 / 3  # of its usual swing


@kernel
def _evidence(window: Window, sample: Sample) -> Evidence:
    is_flat = window.series.fits[sample.track]["period"] > 0 and _is_flat(window.series, sample)
    excess = PLAIN_EXCESS * window.rules.sensitivity if is_flat else 0.0
    return Evidence(excess, SINGLE, False, False, True)


@kernel
def _is_flat(series: Series, sample: Sample) -> bool:
    """Return whether the latest slots are all there, and hardly differ from this sample."""
    fit: Any = series.fits[sample.track]
    first = sample.slot - math.ceil(_OVERDUE * fit.period)
    if first < 0 or sample.slot > series.slot + 1 or math.isnan(sample.value):
        return False
    value = sample.value - series.tracks[sample.track]["origin"]
    for slot in range(sample.slot - 1, first - 1, -1):
        if not abs(series.history[sample.track, slot, MEAN] - value) < _STOPPED / 2 * fit.swing:
            return False
    return True


@kernel
def _kind(series: Series, feature: int) -> tuple[int, int]:
    return LOCAL, OFF_CYCLE


@kernel
def _reason(window: Window, time: float, row: Any) -> None:
    row.expected, row.aspect = range_of(window, row.feature, time)[0], CYCLE


TEST = Test(_evidence, _kind, _reason)
