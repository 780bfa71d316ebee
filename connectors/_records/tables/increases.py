"""Turns the totals that a producer has declared into their increases, as if it had sent those."""

import math
from collections.abc import Iterable, Iterator
from statistics import median_high

import numpy as np
from msgspec import Struct, structs

from ..decode.entry import Entry, Kind
from ..decode.envelopes.points import histogram
from ..errors import Gap
from ..limits import remember
from ..values.numbers import to_number
from .extractor import Step
from .table import Table

_TOTALS = ("value", "count", "sum")
_GAPS_KEPT = 5  # Their median is the step, which two missed points do not move.
_JITTER = 0.1  # A gap that is so near to a step is one: the time is off, and not the count.
_SHORTEST = 0.5  # Steps. Scaled up from less, an increase would be mostly noise.


class Total(Struct, array_like=True):
    """The latest point of a series, and the gaps before it."""

    time: float
    since: float
    values: dict[str, float]
    gaps: list[float] = []


class Increases:
    """`totals` is by series, and holds those of at most `limit`."""

    def __init__(self, totals: dict[str, Total], limit: int) -> None:
        self.totals = totals
        self._limit = limit

    def in_steps(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            if isinstance(step, Table) and step.points and step.values.ndim == 2:
                yield from self._in_table(step)
            else:
                yield step

    def _in_table(self, table: Table) -> Iterator[Table | Gap]:
        """A point whose increase is unknown, as the first one's is, is skipped."""
        values, kept = table.values.copy(), []
        columns = {name: column for column, name in enumerate(table.columns)}
        for row, point in enumerate(table.points):
            if point and point.kind is Kind.TOTAL:
                for name, increase in self._increases(point, table.times.item(row)).items():
                    if name in columns:
                        values[row, columns[name]] = increase
                if np.isnan(values[row]).all():
                    yield Gap(table.places[row], point.record)
                    continue
            kept.append(row)
        if kept:
            yield structs.replace(table, values=values).take(kept)

    def _increases(self, point: Entry, time: float) -> dict[str, float]:
        record, series = point.record, point.series or ""
        now = Total(time, point.since, {n: _number(record[n]) for n in _TOTALS if n in record})
        last = self.totals.pop(series, None)
        remember(self.totals, series, now, self._limit)
        found = dict.fromkeys(now.values, math.nan)
        if last:
            now.gaps = [*last.gaps, time - last.time] if time > last.time else last.gaps
            now.gaps = now.gaps[-_GAPS_KEPT:]
            found |= _per_step(last, now)
        if "mean" in record:
            found["mean"] = _number(histogram(found.get("count"), found.get("sum"))["mean"])
        return found


def _per_step(last: Total, now: Total) -> dict[str, float]:
    """Return each increase over one step, or none if that cannot be told."""
    if now.since != last.since and last.time <= now.since < now.time:  # It began again, from 0.
        last = Total(now.since, now.since, dict.fromkeys(now.values, 0.0))
    increases = {name: now.values[name] - last.values.get(name, math.nan) for name in now.values}
    steps = (now.time - last.time) / median_high(now.gaps or [1.0])
    has_fallen = increases.get("value", increases.get("count", 0.0)) < 0
    if has_fallen or steps < _SHORTEST:
        return {}
    steps = steps if abs(steps - 1) > _JITTER else 1.0  # Also where there are no times.
    return {name: increase / steps for name, increase in increases.items()}


def _number(value: object) -> float:
    number = to_number(value)
    return math.nan if number is None else number
