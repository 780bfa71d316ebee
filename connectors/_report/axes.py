"""Axes that place values between 0 and 1, and choose round ticks for them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .wording import moment, number

Floats = NDArray[np.float64]
Ticks = list[tuple[float, str]]

# Values are clipped to this, so that no difference or square of them overflows.
LARGEST = 1e100
_TICKS = 7
_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_TIME_STEPS = (
    *(1, 2, 5, 15, 30),
    *(minutes * _MINUTE for minutes in (1, 2, 5, 15, 30)),
    *(hours * _HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY for days in (1, 2, 4, 7, 14, 28, 56, 91, 182, 365)),
)


@dataclass(frozen=True)
class Axis:
    """Linear within about `reach` of `centre`, and logarithmic beyond it, if there is a reach."""

    title: str
    low: float
    high: float
    centre: float = 0.0
    reach: float | None = None
    own_ticks: Ticks | None = None

    @classmethod
    def around(cls, title: str, bulk: Floats, values: Floats) -> Self:
        """Show all the values, without letting a far one squeeze the bulk into a dot."""
        low, high = float(values.min()), float(values.max())
        near, far = np.quantile(bulk, [0.01, 0.99]).tolist()
        if near < far and high - low > 5 * (far - near):
            return cls(f"{title} (compressed)", low, high, (near + far) / 2, (far - near) / 2)
        return cls(title, low, high)

    def position(self, values: ArrayLike) -> Floats:
        low, high = self._bend([self.low, self.high])
        if low == high:
            return np.full(np.shape(values), 0.5)
        return np.asarray((self._bend(np.clip(values, self.low, self.high)) - low) / (high - low))

    def ticks(self) -> Ticks:
        if self.own_ticks is not None:
            return self.own_ticks
        if self.reach is None:
            return [(value, number(value, 10)) for value in round_values(self.low, self.high)]
        low, high = self._bend([self.low, self.high])
        rough = self.centre + self.reach * np.sinh(np.linspace(low, high, _TICKS + 2))
        gaps = np.diff(rough)
        steps = 10 ** np.floor(np.log10(np.maximum(np.minimum(gaps[1:], gaps[:-1]), 1e-300)))
        values = np.unique(np.round(rough[1:-1] / steps) * steps + 0.0).tolist()
        return [(value, number(value, 10)) for value in values]

    def _bend(self, values: ArrayLike) -> Floats:
        offsets = np.asarray(values, dtype=np.float64) - self.centre
        return offsets if self.reach is None else np.arcsinh(offsets / self.reach)


def round_values(low: float, high: float, least_step: float = 1e-300) -> list[float]:
    """A few multiples of 1, 2 or 5 times a power of ten, from `low` to `high`."""
    if low == high:
        return [low]
    rough = max((high - low) / _TICKS, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= rough)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def time_ticks(places: Floats, times: Floats) -> Ticks:
    """Round times, each at the place where the input reaches it. The times must not fall."""
    first, last = float(times[0]), float(times[-1])
    rough = (last - first) / _TICKS
    step = next((step for step in _TIME_STEPS if step >= rough), math.ceil(rough))
    pattern = "%Y-%m-%d" if step >= _DAY else "%b %d %H:%M" if step >= _MINUTE else "%H:%M:%S"
    rounded = range(math.ceil(first / step) * step, math.floor(last) + 1, step)
    return [(float(np.interp(time, times, places)), moment(time, pattern)) for time in rounded]
