"""A run is a model's outliers with no calm between them. Once it alerts, it is an incident."""

import math
from collections.abc import Iterable

from msgspec import Struct

from .._events import Action, Ending, Incident, OutlierEvent, OutlierType, Severity
from .._series.clock import DAY, HOUR
from .._settings import Settings
from .._state.events import EventRow
from .._tree.tree import NONE

# By default a run ends after so many calm records, or in a slow series after so many hours.
_CALM_RECORDS, _FEWEST_CALM, _CALM_HOURS = 32, 4, 6
_PATIENCE = 8  # times the longest gap so far: gaps at random seldom grow more at once
_LONG_RUN = 24  # outliers. The calms in a shorter run say nothing of the next.
_WORSE = 3.0  # times the urgency at the last alert
_WORSE_CHANGE = 5.0  # times the change then, since a skewed feature's urgency grows slowly
_PLAINLY_MORE = 1.5  # and the change, since the urgency also grows when its threshold falls
_STRAY_RECORDS, _SPRINKLED = 1024, 0.015  # the share of so many, from which strays are usual
_CHANCE = 1e-5  # that strays make so long a streak, or leave so long a calm
_ABOUT_A_DAY = 0.9 * DAY  # the step of daily records, whose times may wander
_RUSH = 5  # far shorter gaps in a row, which a steady trickle has about once in 50,000
_PACE_GAPS = 4  # that the pace of a trickle is averaged over


def default_cooldown(step: float) -> int:
    """Return the calm records that end a run. `step` is that of a series, or else 0."""
    if step > _ABOUT_A_DAY:
        return 1
    records = _CALM_HOURS * HOUR / step if step else _CALM_RECORDS
    return int(min(_CALM_RECORDS, max(_FEWEST_CALM, records)))


def outranks(urgency: float, other: float, sensitivity: float) -> bool:
    """Return whether one would still alert at a sensitivity that is plainly too low for the other.

    Then the other must not hide it, or a higher sensitivity would tell less.
    """
    least = max(other, 1.0)
    return urgency >= min(_PLAINLY_MORE * least, sensitivity) > least


class Run(Struct, gc=False):
    """Its positions are values of `seq`."""

    id: int
    last: int
    start: float | None = None
    end: float | None = None
    outliers: int = 0
    collective: int = 0  # of those
    untagged: tuple[int, ...] = ()  # those that came before it alerted
    worst: OutlierEvent | None = None
    nearest: int = NONE  # the normal record that the worst is explained by
    severity: Severity | None = None  # None until it alerts
    ending: Ending | None = None  # one that was absorbed stays for a while, to keep its echo quiet

    cooldown: int = 0
    calm_at: int = NONE  # any outlier up to here belongs to it
    until: int = NONE  # and up to here, a lone one that is like its own
    gap: int = 0  # the longest between two like outliers, or in an excursion between any two
    follows_echo: bool = False  # then it may flicker from its start
    pace: float = 0.0  # the usual gap of a trickle
    rush: int = 0  # how many gaps in a row have been far shorter

    urgency: float = 1.0  # the greatest
    widths: float = 0.0  # the most that a number has been beyond its range
    features: int = 0  # a bit for each that has been plainly out of its range
    turned_at: int = 0  # the latest outlier that jumped or changed sides
    alerts: int = 0
    told_at: int = 0  # these four are as of the latest alert
    told_urgency: float = 0.0
    told_feature: int = NONE
    told_change: float = 0.0

    limits: dict[int, int] = {}  # by each hard limit that it breaks, up to where that goes on
    awaited: int = 0  # breaches before it alerts for them

    @property
    def held_until(self) -> int:
        return max(self.limits.values(), default=NONE)

    def hold(self, limits: Iterable[int], until: int) -> None:
        self.limits = self.limits | dict.fromkeys(limits, until)  # a copy of the run may share it
        self.until = max(self.until, until)

    def add(self, event: OutlierEvent, row: EventRow) -> None:
        self.outliers += 1
        self.collective += event.type is OutlierType.COLLECTIVE
        self.urgency, self.widths = max(self.urgency, row.urgency), max(self.widths, row.widths)
        self.features |= row.features
        if event.seq >= self.last:
            self.last, self.end = event.seq, event.time
        if self.worst is None or event.score > self.worst.score:
            self.worst, self.nearest = event, row.nearest
        if self._is_turn(event, row):
            self.turned_at = event.seq

    def revise(self, event: OutlierEvent, row: EventRow) -> None:
        """Follow one of its outliers that is retyped or cleared."""
        is_collective = event.type is OutlierType.COLLECTIVE
        if event.action is Action.CLEARED:
            self.outliers = max(self.outliers - 1, 0)
            self.collective -= is_collective
        elif event.action is Action.RETYPED:
            self.collective += 1 if is_collective else -1
            if self.worst and self.worst.seq == event.seq:
                self.worst, self.nearest = event, row.nearest

    def is_rushed(self, gap: int) -> bool:
        """Note the gap before a like outlier. Return whether they come too fast for a trickle."""
        self.rush = self.rush + 1 if _PATIENCE * gap < self.pace else 0
        if not self.rush:
            self.pace += (gap - self.pace) / _PACE_GAPS
        return self.rush >= _RUSH

    def prolong(
        self,
        event: OutlierEvent,
        row: EventRow,
        settings: Settings,
        *,
        counts: bool,
        is_lone: bool,
    ) -> None:
        """Put off its end for an outlier that is about to be added. A mild stray does not."""
        seq, given = event.seq, settings.cooldown
        self.cooldown = default_cooldown(row.step) if given is None else given
        last, wait = max(seq, self.last), 0
        if outranks(self.told_urgency, row.urgency, settings.sensitivity) and seq > self.last + 1:
            return
        if seq <= self.calm_at and (counts or seq == self.last + 1):
            self.calm_at = max(self.calm_at, seq + self.cooldown)
        if row.is_excursion:  # a value that flickers has calms that end nothing
            self.gap = max(self.gap, seq - self.last - 1) if given is None else 0
            may_flicker = self.outliers >= _LONG_RUN or self.follows_echo
            lull = _PATIENCE * min(self.gap, self.cooldown) if may_flicker else 0
            self.calm_at = max(self.calm_at, last + lull)
        elif is_lone:
            gap = 0 if row.like == NONE else seq - row.like
            self.gap, self.pace = max(self.gap, gap - 1), self.pace or float(gap)
            wait = min(_PATIENCE * self.gap, max(2 * self.gap, settings.window))
        else:
            self.gap, self.pace, self.rush = 0, 0.0, 0
        self.until = max(self.calm_at, last + wait, self.held_until)

    def become_echo(self, row: EventRow) -> None:
        """It has been absorbed. A value may still flicker while its model catches up."""
        self.gap = 0
        if row.is_excursion and self.outliers > _LONG_RUN:
            self.gap = self.cooldown
        self.calm_at = max(self.calm_at, self.last + _PATIENCE * self.gap)
        self.until = max(self.calm_at, self.held_until)

    def is_worse_with(self, event: OutlierEvent, row: EventRow, sensitivity: float) -> bool:
        """Return whether it is much farther out, is out in one more feature, or has turned."""
        if outranks(row.urgency, self.told_urgency, sensitivity):
            return True
        if row.widths > _WORSE * max(self.widths, 1) and row.lead != self.told_feature:
            return True
        quiet = event.seq - self.told_at
        # Each alert makes the next turn wait longer, or a job would page at every start. A jump
        # the other way, or in another feature, may be an outage, and does not wait for that.
        is_new_jump = row.is_sudden and not self._growth(row) > 0
        wait = self.cooldown * (1 if is_new_jump else self.alerts**2)
        if self._is_turn(event, row) and min(quiet, event.seq - self.turned_at) > wait:
            return True
        growth = abs(self._growth(row))
        least_growth = _WORSE_CHANGE if row.is_excursion else _PLAINLY_MORE
        if row.urgency >= _WORSE * self.told_urgency and not growth < least_growth:
            return True
        if growth >= _WORSE_CHANGE and row.urgency > self.told_urgency:
            return True
        return bool(row.are_few and row.features & ~self.features and quiet > self.cooldown)

    def as_incident(self, at: int, ending: Ending | None) -> Incident:
        assert self.worst
        assert self.severity
        return Incident(
            id=self.id,
            status="ended" if ending else "open",
            start=self.start,
            end=self.end if ending else None,
            last=self.last,
            at=at,
            severity=self.severity,
            type=OutlierType.COLLECTIVE if 2 * self.collective > self.outliers else self.worst.type,
            outliers=self.outliers,
            worst=self.worst,
            ending=ending,
        )

    def _growth(self, row: EventRow) -> float:
        """Return how the change in the feature that last alerted has grown, or NaN."""
        if row.lead != self.told_feature:
            return math.nan
        return row.change / self.told_change if self.told_change else row.change * math.inf

    def _is_turn(self, event: OutlierEvent, row: EventRow) -> bool:
        return bool(row.is_sudden or (row.is_excursion and self._growth(row) < 0))


class Streak(Struct, gc=False):
    """The outliers that have just come in a row, and how common lone ones have lately been."""

    last: int = -2
    length: int = 0
    urgency: float = 0.0  # in all
    strays: float = 0.0
    stray_urgency: float = 0.0

    def add(self, event: OutlierEvent, row: EventRow, sensitivity: float) -> bool:
        """Return whether the outlier is reason enough for a run. Mild ones in a row add up."""
        if event.seq != self.last + 1:
            self.length, self.urgency = 0, 0.0
        is_usual = self._is_usual_stray(event.seq, row.urgency, sensitivity)
        self.last, self.length = event.seq, self.length + 1
        self.urgency += row.urgency
        return bool(row.founds or self.urgency >= 1) and bool(row.is_excursion or not is_usual)

    def _is_usual_stray(self, seq: int, urgency: float, sensitivity: float) -> bool:
        """Where outliers are sprinkled all through the stream, one more like them is no news."""
        usual = self.stray_urgency / self.strays if self.strays else math.inf
        kept = math.exp(-abs(seq - self.last) / _STRAY_RECORDS)
        self.strays, self.stray_urgency = self.strays * kept, self.stray_urgency * kept
        share = min(self.strays / _STRAY_RECORDS, 0.5)
        if not self.length:
            self.strays += 1
            self.stray_urgency += min(_WORSE * usual, urgency)
        chance = min(share ** (self.length + 1), (1 - share) ** abs(seq - self.last))
        is_alike = urgency < _WORSE * usual and not outranks(urgency, usual, sensitivity)
        return share > _SPRINKLED and chance > _CHANCE and is_alike
