"""Decides which incident each outlier belongs to, and when one opens, gets worse and ends."""

from collections.abc import Iterable
from typing import Self

from msgspec import Struct
from msgspec.structs import force_setattr, replace

from .._events import Action, Ending, Incident, OutlierEvent
from .._settings import Settings
from .._state.events import EventRow
from .._state.window import NEVER
from .._tree.tree import NONE
from .._verdicts.micro_clusters import SMALLEST_CLUSTER
from .breaches import as_told, hold_runs, run_that_took, run_with_its_limit
from .runs import Run, Streak
from .weighing import CRITICAL_URGENCY

News = tuple[OutlierEvent | Incident, ...]

_MOST_RUNS = 64  # at once, nearly all of them trickles. Each outlier is compared with them all.


class Incidents(Struct):
    """The runs that go on, and by `seq` the incident of each outlier that is still known.

    `due` is the `seq` of the next record that would end a run by being calm.
    """

    runs: list[Run] = []
    members: dict[int, int] = {}
    streak: Streak | None = None
    due: int = NEVER

    def after(
        self, events: Iterable[tuple[OutlierEvent, EventRow]], newest: int, settings: Settings
    ) -> tuple[Self, News]:
        """Return the state after these events and the record `newest`, and the news in order.

        The events are new, and get their `incident`, `alert` and `severity` here.
        """
        runs = list(map(replace, self.runs))
        state = type(self)(runs, self.members.copy(), self.streak and replace(self.streak))
        news: list[OutlierEvent | Incident] = []
        at = NONE
        for event, row in events:
            if event.at != at:
                news += state._end_calm_runs(event.at - 1, at)
            at = event.at
            if (told := as_told(event, row)) is None:
                state._await_echo(event, row)
                continue
            news.append(event := told)
            if row.is_listed:
                continue
            if event.pattern == "silent":
                news.append(state._follow_silence(event))
            elif row.beyond:
                news += state._admit_breach(event, row, settings)
            elif event.action is Action.RAISED:
                news += state._admit(event, row, settings)
            else:
                news += state._revise(event, row)
        news += state._end_calm_runs(newest, at)
        state.due = min([run.until for run in state.runs], default=NEVER)
        return state, tuple(news)

    @property
    def open(self) -> list[Run]:
        return [run for run in self.runs if run.severity and run.worst and not run.ending]

    def only(self, seqs: Iterable[int]) -> Self:
        """Return the state with no other members than these."""
        members = {seq: self.members[seq] for seq in seqs if seq in self.members}
        return type(self)(self.runs, members, self.streak, self.due)

    def dismissed(self, at: int, *, goes_on: bool) -> tuple[Self, News]:
        """Return the state with no open incident, and their ends.

        If the stream `goes_on`, more of the same stays quiet.
        """
        state = replace(self, runs=list(map(replace, self.runs)))
        news = []
        for run in state.open:
            news.append(run.as_incident(at, "cleared"))
            run.ending = "cleared"
        return state if goes_on else replace(state, runs=[]), tuple(news)

    def _admit(self, event: OutlierEvent, row: EventRow, settings: Settings) -> list[Incident]:
        self.members.pop(event.seq, None)
        if not row.urgency:
            return []
        if settings.has_limits and (held := run_with_its_limit(self.runs, event.seq, row)):
            held.add(event, row)
            self.members[event.seq] = held.id
            force_setattr(event, "incident", held.id)
            return []
        self.streak = streak = self.streak or Streak()
        counts, seq = streak.add(event, row, settings.sensitivity), event.seq
        is_lone = not row.is_excursion and streak.length < SMALLEST_CLUSTER
        trickle = self._run_of(row.like) if is_lone else None
        if trickle and trickle.is_rushed(seq - row.like):
            trickle, is_lone = None, False
        run = trickle or self._run_at(seq)
        is_worse = bool(
            run and run.severity and counts and run.is_worse_with(event, row, settings.sensitivity)
        )
        news = []
        if run is None or (run.ending and is_worse):
            if not counts:
                return []
            if run or len(self.runs) >= _MOST_RUNS:
                news = self._end(run or self.runs[0], event.at, "displaced")
            gap = run.gap if run else 0
            run = Run(seq, seq, event.time, calm_at=seq, gap=gap, follows_echo=bool(run))
            self.runs.append(run)

        run.prolong(event, row, settings, counts=counts, is_lone=is_lone)
        run.add(event, row)
        is_enough = max(len(run.untagged) + 1, streak.length) >= settings.min_records
        if is_worse if run.severity else is_enough:
            self._alert(run, event, row)
            news.append(run.as_incident(event.at, None))
        if not run.severity:
            run.untagged = (*run.untagged, seq)
        elif not run.ending:
            self.members[seq] = run.id
            force_setattr(event, "incident", run.id)
        return news

    def _admit_breach(
        self, event: OutlierEvent, row: EventRow, settings: Settings
    ) -> list[Incident]:
        """What its judge has found counts as ever. A limit that is newly broken is critical."""
        news, seq = self._admit(event, row, settings), event.seq
        judged = run_that_took(self.runs, seq)
        held = hold_runs(self.runs, event, row, settings)
        due = next((run for run in held if run.awaited == 1 and not run.ending), None)
        if event.alert:  # it does so for one incident, and another waits for the next breach
            due = judged if judged and judged.awaited else None
        owner = due or judged or held[-1]
        if owner is not judged:
            owner.add(event, row)
            owner.untagged = () if owner.severity else (*owner.untagged, seq)
        for run in held:
            run.last, run.end = seq, event.time
            run.awaited -= run.awaited > 1
        if due:
            news = news[:-1] if event.alert else news
            due.worst, due.nearest, due.awaited = event, row.nearest, 0
            due.urgency = max(due.urgency, CRITICAL_URGENCY)
            self._alert(due, event, row._replace(is_tentative=0))
            news.append(due.as_incident(event.at, None))
        if owner.severity and not owner.ending:
            self.members[seq] = owner.id
            force_setattr(event, "incident", owner.id)
        return news

    def _await_echo(self, event: OutlierEvent, row: EventRow) -> None:
        """The judge has absorbed a breach. Its incident goes on, and takes what flickers after."""
        if event.action is Action.ABSORBED and (run := self._run_of(event.seq)):
            run.become_echo(row)

    def _alert(self, run: Run, event: OutlierEvent, row: EventRow) -> None:
        is_critical = run.urgency >= CRITICAL_URGENCY and not row.is_tentative
        force_setattr(event, "alert", True)
        force_setattr(event, "severity", "critical" if is_critical else "warning")
        run.severity = "critical" if is_critical else run.severity or "warning"
        run.alerts, run.told_at, run.told_urgency = run.alerts + 1, event.seq, run.urgency
        run.told_feature, run.told_change = row.lead, row.change
        self.members |= dict.fromkeys(run.untagged, run.id)
        run.untagged = ()

    def _revise(self, event: OutlierEvent, row: EventRow) -> list[Incident]:
        """Follow an outlier that is retyped, cleared or absorbed."""
        force_setattr(event, "incident", self.members.get(event.seq))
        run = self._run_at(event.seq) if event.incident is None else self._run_of(event.seq)
        if event.action is Action.CLEARED:
            self.members.pop(event.seq, None)
        if run is None or run.ending:
            return []
        is_latest = run.last - event.seq < SMALLEST_CLUSTER  # or other outliers of it go on
        is_held = run.severity and run.held_until >= event.at
        if event.action is Action.ABSORBED and run.severity and is_latest:
            run.become_echo(row)
            return [] if is_held else self._end_quietly(run, event.at, "absorbed")
        if event.incident is not None or not run.severity:
            run.revise(event, row)
            if row.is_marked:
                return (self._end_quietly if is_held else self._end)(run, event.at, "cleared")
            if not run.outliers:
                run.until = event.at  # unless the record that replaces this one is an outlier too
        return []

    def _follow_silence(self, event: OutlierEvent) -> Incident:
        """A silence is an incident of its own, which is named by the record that it follows."""
        force_setattr(event, "incident", event.seq)
        new = Run(event.seq, event.seq, event.time, event.time, worst=event, severity="critical")
        new.until = NEVER
        if event.action is Action.RAISED:
            force_setattr(event, "alert", True)
            force_setattr(event, "severity", "critical")
            self.runs.append(new)
            return new.as_incident(event.at, None)
        run = next((run for run in self.runs if run.until == NEVER), new)
        self.runs, run.end = [other for other in self.runs if other is not run], event.time
        return run.as_incident(event.at, "cleared")

    def _run_of(self, seq: int) -> Run | None:
        incident = self.members.get(seq)
        for run in self.runs:
            if run.id == incident:
                return run
        return None

    def _run_at(self, seq: int) -> Run | None:
        for run in self.runs:
            if run.id <= seq <= run.calm_at:
                return run
        return None

    def _end_calm_runs(self, newest: int, since: int) -> list[Incident]:
        """`since` is the `at` of the last event: the warm-up's runs end when they are found."""
        over = [run for run in self.runs if run.until <= newest]
        news = []
        for run in sorted(over, key=lambda run: run.until) if over else ():
            news += self._end(run, max(run.until, since), "calm" if run.outliers else "cleared")
        return news

    def _end_quietly(self, run: Run, at: int, ending: Ending) -> list[Incident]:
        """End its incident, but keep the run, so that more of the same does not alert."""
        news = self._end(run, at, ending)
        run.ending = ending
        self.runs.append(run)
        return news

    def _end(self, run: Run, at: int, ending: Ending) -> list[Incident]:
        self.runs = [other for other in self.runs if other is not run]
        is_known = run.severity and run.worst and not run.ending
        return [run.as_incident(at, ending)] if is_known else []
