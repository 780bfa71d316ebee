"""Leaves out the values that Prometheus makes up where it has too few samples.

While it is down it scrapes nothing, but later it answers for those times all the same: it repeats a
last value, and a rate sags whose range begins or ends there. A new series' first rates sag too.
"""

import json
import logging
import math
import re

from .._monitoring.endpoint import UnavailableError
from .._records.limits import remember
from .._records.values.wording import counted, moment
from .api import Api, QueryError
from .pieces import Piece

# Times the scrape interval. Up to about there, Prometheus extrapolates a rate to its range's ends.
_LONGEST_GAP = 1.2
_LOOKBACK_SECONDS = 300  # For which Prometheus repeats a value, by default.
# A longer range sags little at a restart, and leaving out its start would blind us for long.
_LONGEST_RANGE_SECONDS = 900
_MOST_BIRTHS = 100_000  # That are remembered. A series that is forgotten counts as new.
_HOUR = 3600
_MOST_SCRAPED = f"topk(1, max_over_time(count_over_time(up[{_LOOKBACK_SECONDS}s])[1h:5m]))"
_RANGE = re.compile(r"\[\s*((?:\d+[smhdwy])+)\s*[\]:]")
_OFFSET = re.compile(r"\boffset\s+-?\d", re.IGNORECASE)
_UNITS = {"s": 1, "m": 60, "h": _HOUR, "d": 86_400, "w": 604_800, "y": 31_536_000}

_log = logging.getLogger("stream_callout")


class Distortions:
    """Scrapes are known by `up`. Where there is none, as in imported data, all steps count.

    So they do with an `offset`, which is for samples that come late, and then `up` is late too.
    """

    def __init__(self, api: Api, queries: tuple[str, ...]) -> None:
        self._api = api
        self._trusts_up = not any(map(_OFFSET.search, queries))
        ranges = [{*map(_seconds, _RANGE.findall(query))} for query in queries]
        self._ranges = [{one for one in own if one <= _LONGEST_RANGE_SECONDS} for own in ranges]
        self._reach = max(_LOOKBACK_SECONDS, *(max(own, default=0) for own in self._ranges))
        self._gap = 0  # Seconds without a scrape that distort, or 0 while that is unknown.
        self._witness = ""  # The `up` of the target that is scraped most often.
        self._hour = 0  # For which those two were last looked up.
        self._in_a_row = 0  # Seconds of steps that have seemed unscraped.
        self._births: dict[tuple[int, int], float] = {}

    def remove_from(self, piece: Piece) -> None:
        """All queries lose a step together, or the series of one would seem silent."""
        unscraped = self._unscraped(piece.times) if self._trusts_up and any(piece.answers) else ()
        if unscraped:
            steps, first = counted(len(unscraped), "step"), moment(min(unscraped))
            _log.info("%s: left out %s near missed scrapes, from %s", self._api.host, steps, first)
        for index, answer in enumerate(piece.answers):
            youth = max(self._ranges[index], default=0)
            for series in answer if youth or unscraped else ():
                key = index, hash(frozenset(series.metric.items()))
                born = self._births.pop(key, (series.values or series.histograms or [[0]])[0][0])
                remember(self._births, key, born, _MOST_BIRTHS)
                for samples in (series.values, series.histograms):
                    samples[:] = [
                        one for one in samples if one[0] >= born + youth and one[0] not in unscraped
                    ]

    def _unscraped(self, times: range) -> set[int]:
        """One target is quick to ask about. All are asked only where that one has a gap."""
        try:
            self._look_up_witness(times[-1:])
            suspects = self._gaps(times, self._witness) if self._gap else set()
            if suspects:
                span = range(min(suspects), max(suspects) + 1, times.step)
                suspects = self._gaps(span, "up", f"count_over_time(up[{self._reach}s])")
        except (QueryError, UnavailableError) as error:  # The user's queries must not wait for it.
            _log.debug("%s cannot say which scrapes it has missed: %s", self._api.host, error)
            return set()
        for time in times:
            self._in_a_row = self._in_a_row + times.step if time in suspects else 0
            # Longer than one downtime distorts: `up` is late or slow, and we must not go blind.
            if self._in_a_row > 2 * self._reach + times.step:
                suspects.remove(time)
        return suspects

    def _gaps(self, times: range, up: str, condition: str = "vector(1)") -> set[int]:
        """Return the steps with no scrape just before them, or at the start of a range."""
        gap = self._gap
        offsets = sorted({one - gap for own in self._ranges for one in own if one > gap})
        ends = ["", *(f" offset {offset}s" for offset in offsets)]
        absent = " or ".join(f"absent_over_time({up}[{gap}s]{end})" for end in ends)
        answer = self._api.series(f"({absent}) and on () max({condition})", times)
        return {int(time) for series in answer for time, _ in series.values}

    def _look_up_witness(self, now: range) -> None:
        if self._hour != now[0] // _HOUR or not self._gap:
            self._hour = now[0] // _HOUR
            for series in self._api.series(_MOST_SCRAPED, now):
                scrapes = float(series.values[0][1])
                self._gap = math.ceil(_LONGEST_GAP * _LOOKBACK_SECONDS / max(1.0, scrapes - 1))
                labels = (
                    f"{n}={json.dumps(series.metric.get(n, ''))}" for n in ("job", "instance")
                )
                self._witness = f"up{{{','.join(labels)}}}"


def _seconds(duration: str) -> int:
    return sum(int(count) * _UNITS[unit] for count, unit in re.findall(r"(\d+)(\D)", duration))
