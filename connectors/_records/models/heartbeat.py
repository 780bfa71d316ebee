"""Notices a series that stops while others go on, by the stream's own time.

The clock here runs only while some series keeps its step, so a pause of the whole input, a host
whose clock is wrong and a record from the future do not make the others look late. Where the
records come in several lanes, each is heard only when all lanes have come as far: a delay is no
silence.
"""

import heapq
import math
from collections.abc import Iterator

from msgspec import Struct

from ..tables.watermarks import CaughtUp, Held, Pace, Verdict, Watermarks

# A silence ends when its series returns. One that is gone for good never does.
LONGEST_SILENCE_SECONDS = 7 * 86_400.0
_SILENT_AFTER = 5  # Steps, as a rule.
_DRIFT = 1.5  # How far one gap can move the estimate of a step.
_SUSPECT_AFTER = 2  # Steps. Fewer than any model waits, which has the last word.
_RECORDS_BETWEEN_ASKING = 32  # A model that is no series. Asking cuts its batch in two.
_SLACK = 1.5  # On a delay that a series is known for.
_FADING = 0.25  # Of a known delay, for each second of records that come in time.
_LEAST_STEP = 60.0  # Seconds, for the watermarks. Clocks that differ by less agree.
_MOST_WAITING = 200_000  # Records. Of later ones the models still know, so none falls silent.


class _Pulse(Struct, array_like=True):
    """What is known of one series.

    Attributes
    ----------
    first, previous, last
        Where its first and its last two records came, in the count of all.
    time, clock
        Its own time and the watch's, at its last record.
    delay
        How long its records have lately been overdue, as when they come in blocks. None until it
        has taken turns with another.
    due
        The clock at which to look at it again.
    """

    first: int
    previous: int
    last: int
    time: float
    clock: float
    step: float = 0.0
    delay: float | None = None
    unasked: int = 0
    due: float = math.inf

    def overdue_at(self, wait: float) -> float:
        return self.clock + wait + _SLACK * (self.delay or 0.0)


class HeartbeatState(Struct):
    pulses: dict[str, _Pulse] = {}
    count: int = 0
    clock: float = 0.0
    waiting: list[tuple[float, str, float]] = []  # A heap: when to hear it, its series, its time.


class Heartbeats:
    def __init__(self, state: HeartbeatState) -> None:
        self.state = state
        self._queue = sorted((p.due, name) for name, p in state.pulses.items() if p.due < math.inf)

    def hear(self, name: str, time: float) -> list[str]:
        """Note a record, and name the series to ask `silent_time` about."""
        state = self.state
        state.count += 1
        if (pulse := state.pulses.get(name)) is None:
            state.pulses[name] = _Pulse(state.count, 0, state.count, time, state.clock)
            return []
        if (gap := time - pulse.time) > 0:
            step = pulse.step or gap
            pulse.step = min(max(gap, step / _DRIFT), step * _DRIFT)
            if pulse.delay or state.count > pulse.last + 1:
                faded = (pulse.delay or 0.0) - _FADING * gap
                pulse.delay = max(0.0, faded, state.clock - pulse.clock - gap)
            state.clock = max(state.clock, pulse.clock + min(gap, pulse.step))
        pulse.previous, pulse.last = pulse.last, state.count
        pulse.time, pulse.clock = time, state.clock
        if pulse.unasked:
            pulse.unasked -= 1
        elif pulse.delay is not None:
            self._look_by(name, pulse.overdue_at(_SUSPECT_AFTER * pulse.step))
        return self._suspects() if self._queue and self._queue[0][0] < state.clock else []

    def note(self, name: str, time: float, lane: str, place: int, watermarks: Watermarks) -> None:
        """Keep a record of a stream with lanes until it is `due`."""
        pulse = self.state.pulses.get(name)
        watermarks.set_pace(Pace(max(_LEAST_STEP, pulse.step if pulse else 0.0)))
        held = Held(time, place, name) if watermarks.is_far(lane, time) else None
        if held is None:
            self._wait(time, name, time)
        self._follow(watermarks.see(lane, time, held), watermarks)

    def catch_up(self, news: CaughtUp, watermarks: Watermarks) -> None:
        self._follow(watermarks.catch_up(news), watermarks)

    def due(self, now: float) -> Iterator[tuple[str, float]]:
        """Yield the records to `hear` by the stream's time, in order."""
        waiting = self.state.waiting
        while waiting and waiting[0][0] <= now:
            yield heapq.heappop(waiting)[1:]

    def silent_time(self, name: str, silent_at: float) -> float | None:
        """Return the stream's time, if a series is silent now that was due by `silent_at`."""
        pulse, clock = self.state.pulses[name], self.state.clock
        if silent_at == math.inf:
            pulse.unasked = _RECORDS_BETWEEN_ASKING
        elif clock < (due := pulse.overdue_at(silent_at - pulse.time)):
            self._look_by(name, due)
        elif self._has_witness(pulse):
            return max(silent_at, pulse.time + clock - pulse.clock)
        else:
            self._look_by(name, clock + _FADING * (clock - pulse.clock))
        return None

    def has_expired(self, name: str) -> bool:
        """Of a series that is silent. If it has not, it is a suspect again when it does."""
        pulse = self.state.pulses[name]
        due = pulse.overdue_at(_SILENT_AFTER * pulse.step + LONGEST_SILENCE_SECONDS)
        self._look_by(name, due)
        return due < self.state.clock

    def forget(self, name: str) -> None:
        self.state.pulses.pop(name, None)

    def _follow(self, verdicts: list[Verdict], watermarks: Watermarks) -> None:
        """A series with a wrong clock is heard at once, since the stream's time may never come."""
        for held, _, is_believed in verdicts:
            self._wait(held.time if is_believed else watermarks.state.time, held.model, held.time)

    def _wait(self, until: float, name: str, time: float) -> None:
        if len(self.state.waiting) < _MOST_WAITING:
            heapq.heappush(self.state.waiting, (until, name, time))

    def _look_by(self, name: str, due: float) -> None:
        pulse = self.state.pulses[name]
        if due < pulse.due:
            pulse.due = due
            heapq.heappush(self._queue, (due, name))

    def _suspects(self) -> list[str]:
        suspects, queue, clock = [], self._queue, self.state.clock
        while queue and queue[0][0] < clock:
            due, name = heapq.heappop(queue)
            if (pulse := self.state.pulses.get(name)) and pulse.due == due:
                pulse.due = math.inf
                if (due := pulse.overdue_at(_SUSPECT_AFTER * pulse.step)) < clock:
                    suspects.append(name)
                else:
                    self._look_by(name, due)
        return suspects

    def _has_witness(self, quiet: _Pulse) -> bool:
        """Return whether a series that ran beside it has gone on.

        One that follows it shows nothing.
        """
        pulses = self.state.pulses.values()
        return any(other.first < quiet.last < other.previous for other in pulses)
