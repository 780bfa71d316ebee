"""How far a stream's own time has come, whatever is delayed and whichever clock is wrong.

A *lane* is a sequence that keeps its order: a file, or one partition of the input. Its *watermark*
is the time that its records have reached. The stream's time is the least watermark of all lanes.

A record that is far ahead of its lane is held. It comes from a wrong clock if records at the old
time go on and outnumber it, and after a real gap if records at the new time go on instead.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

ONLY_LANE = ""

_NEAR_STEPS = 10  # A record that is ahead by no more is used at once. Clocks differ by so much.
_FIRST_RECORDS = 64  # Their median starts a lane. No model speaks of so few.
_LONG_AGO_STEPS = 1000  # Of the first records, those so far before the median are wrong.
_GRACE = 8  # Records from before a gap that may still come after its end.
_SHARE_OF_GAP = 8  # After a long gap, the new time must run for such a part of it to be believed.
_SHARE_OF_RATE = 0.25  # And in that time, it must bring such a part of the usual records.
_MOST_HELD = 10_000  # Then the majority decides. They are in memory, and in each snapshot.
_WEIGHT_MEMORY = 2048  # Records, by which lanes outvote each other.


class Pace(NamedTuple):
    """Seconds: those between two things that are judged, and those by which records may be late."""

    step: float
    lateness: float = 0.0

    @property
    def reach(self) -> float:
        """A record within this of the watermark is on time."""
        return max(self.step, self.lateness)

    @property
    def near(self) -> float:
        return self.reach + _NEAR_STEPS * self.step


class Held(Struct, array_like=True, gc=False):
    """A record that is far ahead, with what is needed to use it or to reject it later."""

    time: float
    place: int = 0
    model: str = ""
    values: dict[str, float] = {}
    key: bytes | None = None
    json: bytes = b""


class Verdict(NamedTuple):
    record: Held
    lane: str
    is_believed: bool


class CaughtUp(Struct, frozen=True):
    """Says that some lanes have given all the records that they had at a moment.

    Attributes
    ----------
    watermarks
        Of all lanes at that moment, with None for one that had none.
    before
        The place of the stream's next record at that moment.
    """

    lanes: list[str]
    watermarks: dict[str, float | None]
    before: int


class _Doubt(Struct):
    """The times that are ahead of a lane, the records of those that are far, and the votes."""

    ahead: list[tuple[float, Held | None]] = []
    on_time: int = 0
    look_at: int = 2


class _Lane(Struct):
    """One lane's watermark, and what says whether its clock is right.

    Attributes
    ----------
    time, own
        Its watermark, and how far its own records have brought that.
    origin
        Its `first` time plus all gaps since. Lanes with the same clock share it.
    ahead_since
        How far the others' records had come when this lane was first found far ahead of them.
    """

    time: float
    previous: float
    origin: float
    first: float
    own: float = -math.inf
    records: int = 0
    weight: float = 0.0
    doubt: _Doubt | None = None
    has_refused: bool = False
    ahead_since: float | None = None


class WatermarkState(Struct):
    """A stream that `has_lanes` has no time before a `CaughtUp` has named them all."""

    time: float = -math.inf
    lanes: dict[str, _Lane] = {}
    has_lanes: bool = False
    knows_lanes: bool = False
    has_news: bool = False  # Since all lanes last caught up.
    step: float = 0.0
    lateness: float = 0.0


class Watermarks:
    """Each method that takes something returns the verdicts on held records that follow."""

    def __init__(self, state: WatermarkState) -> None:
        self.state = state
        self._pace = Pace(state.step, state.lateness)
        self._reach, self._near = self._pace.reach, self._pace.near

    def set_pace(self, pace: Pace) -> None:
        if pace != self._pace:
            self.state.step, self.state.lateness = self._pace = pace
            self._reach, self._near = pace.reach, pace.near

    @property
    def by_lane(self) -> dict[str, float]:
        return {name: lane.time for name, lane in self.state.lanes.items() if lane.time > -math.inf}

    @property
    def is_waiting(self) -> bool:
        """Whether a `CaughtUp` might bring the stream's time forward."""
        state = self.state
        return state.time < self._front(self.by_lane) or (state.has_news and len(state.lanes) > 1)

    def held(self) -> list[Held]:
        doubts = (lane.doubt for lane in self.state.lanes.values() if lane.doubt)
        return [record for doubt in doubts for _, record in doubt.ahead if record]

    def start_at(self, time: float) -> None:
        """Go on from a time that is known to have been reached."""
        self.state.time = max(self.state.time, time)

    def is_far(self, name: str, time: float) -> bool:
        """Return whether a record has to be held. One that is not can be used at once."""
        return time > self._lane(name).time + self._near

    def see(self, name: str, time: float, held: Held | None = None) -> list[Verdict]:
        lane = self._lane(name)
        before, self.state.has_news = lane.time, True
        verdicts = self._take(name, lane, time, held)
        if before <= self.state.time < lane.time:
            self._advance()
        return verdicts

    def catch_up(self, news: CaughtUp) -> list[Verdict]:
        """A lane that had no more to give had come as far as the others."""
        state, verdicts = self.state, []
        for name in sorted(state.lanes.keys() - news.watermarks.keys()):
            verdicts += self._settle(name, state.lanes.pop(name))
        for name in news.watermarks:
            self._lane(name)
        then = {name: time for name, time in news.watermarks.items() if time is not None}
        busy = [then.get(name, -math.inf) for name in news.watermarks.keys() - set(news.lanes)]
        floor, origin = min([self._front(then), *busy]), self._usual_origin()
        if floor > -math.inf:
            for name in news.lanes:
                lane = self._lane(name)
                if lane.time <= floor + self._near:
                    lane.origin = origin
                if lane.time < floor:
                    verdicts += self._lift(name, lane, floor)
        if not busy:
            verdicts += self._outvote(then, news.before)
            state.has_news = False
        state.knows_lanes = True
        self._advance()
        return verdicts

    def flush(self) -> list[Verdict]:
        """Decide on all that still waits, since the input has ended."""
        return [one for name, lane in self.state.lanes.items() for one in self._settle(name, lane)]

    def _lane(self, name: str) -> _Lane:
        lanes, time = self.state.lanes, self.state.time
        if name not in lanes:
            origin = self._usual_origin()
            lanes[name] = _Lane(time, time, origin if origin > -math.inf else time, time)
        return lanes[name]

    def _advance(self) -> None:
        state = self.state
        if state.knows_lanes or not state.has_lanes:
            state.time = max(state.time, min(lane.time for lane in state.lanes.values()))

    def _take(self, name: str, lane: _Lane, time: float, held: Held | None) -> list[Verdict]:
        if time > lane.time + self._reach:
            lane.doubt = doubt = lane.doubt or _Doubt()
            doubt.ahead.append((time, held))
            return self._weigh(name, lane, doubt) if len(doubt.ahead) >= doubt.look_at else []
        verdicts = [Verdict(held, name, True)] if held else []
        if time >= lane.time - self._reach:
            # It takes two records in a row, so that one does not use up the others' lateness.
            lane.time, lane.previous = max(lane.time, min(time, lane.previous)), time
            lane.own, lane.records, lane.weight = lane.time, lane.records + 1, lane.weight + 1
            if doubt_now := lane.doubt:
                doubt_now.on_time += 1
                if doubt_now.on_time >= len(doubt_now.ahead) + _GRACE:
                    verdicts += self._refuse(name, lane, lane.time + self._near)
        return verdicts

    def _weigh(self, name: str, lane: _Lane, doubt: _Doubt) -> list[Verdict]:
        count = len(doubt.ahead)
        doubt.look_at = min(count + 1 + count // 8, _MOST_HELD)
        if lane.time == -math.inf:
            return self._believe(name, lane, doubt) if count >= _FIRST_RECORDS else []
        gap, run = self._gap_and_run(lane, doubt)
        needed = self._needed(gap)
        usual = needed * lane.records / max(self._near, lane.time - lane.first)
        fewest = max(usual * _SHARE_OF_RATE, _GRACE if gap > self._near else 0)
        has_run = run >= needed and count >= fewest
        is_full = count >= _MOST_HELD
        if (has_run and count > 2 * doubt.on_time) or (is_full and count > doubt.on_time):
            return self._believe(name, lane, doubt)
        return self._refuse(name, lane, lane.time + self._near) if is_full else []

    def _gap_and_run(self, lane: _Lane, doubt: _Doubt) -> tuple[float, float]:
        """Return the widest gap up to the median time ahead, and how long time has run since."""
        steps = [b - a for a, b in pairwise([lane.time, *sorted(t for t, _ in doubt.ahead)])]
        gap = max(steps[: (len(steps) + 1) // 2])
        return gap, sum(min(step, self._near) for step in steps[steps.index(gap) + 1 :])

    def _believe(self, name: str, lane: _Lane, doubt: _Doubt) -> list[Verdict]:
        """Move to the median of the times ahead. The later half is then taken anew."""
        times = sorted(time for time, _ in doubt.ahead)
        middle, earliest = times[(len(times) - 1) // 2], -math.inf
        if lane.time == -math.inf:
            spread = sorted(abs(time - middle) for time in times)[len(times) // 2]
            earliest = middle - max(_LONG_AGO_STEPS * self._pace.step, _SHARE_OF_GAP * spread)
            lane.origin = lane.first = min(time for time in times if time >= earliest)
        elif (gap := self._gap_and_run(lane, doubt)[0]) > self._near:
            lane.origin += gap
        lane.time = lane.previous = lane.own = middle
        lane.doubt = None
        verdicts = []
        for time, held in doubt.ahead:
            if time > middle:
                verdicts += self._take(name, lane, time, held)
            elif held:
                verdicts.append(Verdict(held, name, time >= earliest))
        lane.records, lane.weight = lane.records + len(times) // 2, lane.weight + len(times) / 2
        return verdicts

    def _refuse(self, name: str, lane: _Lane, latest: float) -> list[Verdict]:
        """End a doubt. Only the records up to a time are believed."""
        ahead, lane.doubt = lane.doubt.ahead if lane.doubt else [], None
        verdicts = [Verdict(held, name, time <= latest) for time, held in ahead if held]
        lane.has_refused |= not all(verdict.is_believed for verdict in verdicts)
        return verdicts

    def _lift(self, name: str, lane: _Lane, time: float) -> list[Verdict]:
        doubt, verdicts = lane.doubt, []
        lane.time, lane.previous, lane.doubt = time, time, None
        lane.first = lane.first if lane.first > -math.inf else time
        if doubt:
            for own, held in doubt.ahead:
                verdicts += self._take(name, lane, own, held)
        return verdicts

    def _settle(self, name: str, lane: _Lane) -> list[Verdict]:
        """No more records will vote. A few are wrong after a gap longer than all the rest."""
        verdicts = []
        while doubt := lane.doubt:
            gap, run = self._gap_and_run(lane, doubt)
            is_likely = gap <= lane.time - lane.first and not lane.has_refused
            is_alone = len(doubt.ahead) > 2 * doubt.on_time
            has_run = run >= self._near and len(doubt.ahead) >= _GRACE
            if lane.time == -math.inf or (is_alone and (is_likely or has_run)):
                verdicts += self._believe(name, lane, doubt)
            else:
                verdicts += self._refuse(name, lane, lane.time + self._near)
        return verdicts

    def _outvote(self, then: dict[str, float], before: int) -> list[Verdict]:
        """No lane is behind, so one that stays far ahead while the others go on is wrong."""
        lanes, verdicts = self.state.lanes, []
        front, origin, heard = self._front(self.by_lane), self._usual_origin(), self._heard()
        share = _WEIGHT_MEMORY / max(_WEIGHT_MEMORY, sum(lane.weight for lane in lanes.values()))
        for name, lane in lanes.items():
            lane.weight *= share
            ahead = lane.doubt.ahead if lane.doubt else ()
            times = [time for time, held in ahead if held and held.place < before]
            if max([then.get(name, -math.inf), *times]) <= front + self._near:
                lane.ahead_since = None
            elif lane.ahead_since is None:
                lane.ahead_since = heard if heard > -math.inf else None
            elif heard > lane.ahead_since + self._reach:
                verdicts += self._refuse(name, lane, front + self._near)
                lane.time = lane.previous = lane.own = min(lane.time, heard)
                lane.origin, lane.ahead_since, lane.has_refused = origin, None, True
        return verdicts

    def _front(self, watermarks: dict[str, float]) -> float:
        """Return how far time has come in any lane.

        One whose clock seems ahead of most records' only shows how much time has passed. It is
        believed once it has gone on for long without the others.
        """
        origin, heard, front = self._usual_origin(), self._heard(), -math.inf
        for name, time in watermarks.items():
            lane = self.state.lanes[name]
            lead = lane.origin - origin
            is_alone = time - lead - heard >= self._needed(lead) and not lane.has_refused
            front = max(front, time if lead <= self._near or is_alone else time - lead)
        return front

    def _heard(self) -> float:
        """Return how far the records of the lanes with the usual clock have come."""
        latest, lanes = self._usual_origin() + self._near, self.state.lanes.values()
        return max((lane.own for lane in lanes if lane.origin <= latest), default=-math.inf)

    def _needed(self, gap: float) -> float:
        """Return how long a clock has to run after a gap, to be believed."""
        return min(gap, max(self._near, gap / _SHARE_OF_GAP))

    def _usual_origin(self) -> float:
        started = (lane for lane in self.state.lanes.values() if lane.origin > -math.inf)
        return _weighted_median((lane.origin, lane.weight) for lane in started)


def _weighted_median(pairs: Iterable[tuple[float, float]]) -> float:
    ordered = sorted(pairs)
    left = sum(weight for _, weight in ordered) / 2
    for value, weight in ordered:
        if (left := left - weight) <= 0:
            return value
    return -math.inf
