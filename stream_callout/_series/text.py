"""The test for text in place of a number."""

import math
from typing import Any

from .._jit.linking import kernel
from .._state.events import GLOBAL, SPIKE
from .._state.series import SINGLE, Series
from .._state.space import WORD
from .._state.window import Window
from .samples import PLAIN_EXCESS, Evidence, Sample, Test

_SELDOM_WORDS = 0.02  # of the records; more often, text is just how a number goes missing


@kernel
def _evidence(window: Window, sample: Sample) -> Evidence:
    source: Any = window.series.sources[window.series.tracks[sample.track]["feature"]]
    is_odd = sample.raw >= WORD and source.words < _SELDOM_WORDS and not math.isnan(source.raw)
    return Evidence(PLAIN_EXCESS if is_odd else 0.0, SINGLE, False, False, True)


@kernel
def _kind(series: Series, feature: int) -> tuple[int, int]:
    return GLOBAL, SPIKE


@kernel
def _reason(window: Window, time: float, row: Any) -> None:
    row.expected = window.series.sources[row.feature]["raw"]


TEST = Test(_evidence, _kind, _reason)
