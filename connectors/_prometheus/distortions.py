"""Leaves out the values that Prometheus makes up where it has too few samples.

While it is down it scrapes nothing, but later it answers for those times all the same: it repeats a
last value, and a rate sags whose range begins or ends there. A new series' first rates sag too.
"""

import logging
import math
import re

from .._records.values.wording import counted, moment
from .api import Api, Series

# Times the scrape interval. Up to about there, Prometheus extrapolates a rate to its range's ends.
LONGEST_GAP = 1.2
_LOOKBACK_SECONDS = 300  # For which Prometheus repeats a value, by default.
# A longer range sags little at a restart, and leaving out its start would blind us for long.
_LONGEST_RANGE_SECONDS = 900
_HOUR = 3600
_MOST_SCRAPES = f"max(max_over_time(count_over_time(up[{_LOOKBACK_SECONDS}s])[1h:1m]))"
_RANGE = re.compile(r"\[\s*((?:\d+[smhdwy])+)\s*[\]:]")
_UNITS = {"s": 1, "m": 60, "h": _HOUR, "d": 86_400, "w": 604_800, "y": 31_536_000}

_log = logging.getLogger("stream_callout")


class Distortions:
    """Scrapes are known by `up`. Where there is none, as in imported data, all steps count."""

    def __init__(self, api: Api, queries: tuple[str, ...]) -> None:
        self._api = api
        ranges = [{*map(_seconds, _RANGE.findall(query))} for query in queries]
        self._reach = max(_LOOKBACK_SECONDS, *(max(own, default=0) for own in ranges))
        self._ranges = [{one for one in own if one <= _LONGEST_RANGE_SECONDS} for own in ranges]
        self._gap = 0  # Seconds without a scrape that distort, or 0 while that is unknown.
        self._hour = 0  # For which that was last looked up.
        self._births: dict[tuple[int, int], float] = {}

    def unscraped(self, times: range) -> set[float]:
        """Return the steps that are distorted for some query. Raises as `Api` does."""
        self._look_up_gap(times[-1:])
        if not (gap := self._gap):
            return set()
        offsets = {one - gap for own in self._ranges for one in own if one > gap}
        ends = ["", *(f" offset {offset}s" for offset in sorted(offsets))]
        absent = " or ".join(f"absent_over_time(up[{gap}s]{end})" for end in ends)
        query = f"({absent}) and on () max(count_over_time(up[{self._reach}s]))"
        return {time for series in self._api.series(query, times) for time, _ in series.values}

    def remove(self, answers: list[list[Series]], unscraped: set[float]) -> None:
        """All queries lose a step together, or the series of one would seem silent."""
        if unscraped and any(answers):
            steps, first = counted(len(unscraped), "step"), moment(min(unscraped))
            _log.info(
                "%s: left out %s near missed scrapes, from %s UTC", self._api.host, steps, first
            )
        for index, answer in enumerate(answers):
            youth = max(self._ranges[index], default=0)
            for series in answer if youth or unscraped else ():
                key = index, hash(frozenset(series.metric.items()))
                first_time = (series.values or series.histograms)[0][0]
                grown_at = self._births.setdefault(key, first_time) + youth if youth else 0
                for samples in (series.values, series.histograms):
                    samples[:] = [s for s in samples if s[0] >= grown_at and s[0] not in unscraped]

    def _look_up_gap(self, now: range) -> None:
        if self._hour != now[0] // _HOUR:
            for series in self._api.series(_MOST_SCRAPES, now):
                interval = _LOOKBACK_SECONDS / max(1.0, float(series.values[0][1]) - 1)
                self._gap = math.ceil(LONGEST_GAP * interval)
            self._hour = now[0] // _HOUR


def _seconds(duration: str) -> int:
    return sum(int(count) * _UNITS[unit] for count, unit in re.findall(r"(\d+)(\D)", duration))
