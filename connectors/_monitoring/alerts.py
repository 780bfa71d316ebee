"""From events to alerts: which fire, what they are about, and when they resolve."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from stream_callout import Action

from .._records.events import SourcedEvent
from .notices import Ending, Grade, Notice, Scope, Subject, grade_of

MAX_OPEN_ALERTS = 10_000
# An alert follows this many of its micro-cluster's members, the newest.
MAX_MEMBERS = 1024
# A burst's first record is global until its peers arrive. Waiting saves an alert that is
# withdrawn at once.
SETTLE_SECONDS = 1.0
# Alertmanager forgets its alerts when it restarts.
REPEAT_SECONDS = 60.0
# A fast stream absorbs a lasting shift in a moment, and Alertmanager tells nobody of an alert
# that resolves within its group_wait, 30 s by default.
SHORTEST_ABSORBED_SECONDS = 60.0
# A silence resolves when its series returns. One that has been retired never does.
LONGEST_SILENCE_SECONDS = 7 * 86_400.0


@dataclass(eq=False)
class Alert:
    subject: Subject
    event: SourcedEvent
    grade: Grade
    starts_at: float
    ends_at: float = 0.0
    ending: Ending = Ending.CALM
    told_at: float | None = None
    last_outlier: int = 0
    cluster_size: int | None = None
    members: dict[int, None] = field(default_factory=dict)  # An ordered set of seqs.


class Alerts:
    """The open alerts of one file or partition. Events go in, and notices come out of `due`.

    An event marked `alert` opens one. It follows its record from type to type, so that the
    alerts of records that come to form a micro-cluster merge into one. An alert that
    gets worse after it was told gives way to a new one, since receivers pass on only what is new.
    """

    def __init__(
        self, resolve_after: float, cooldown: int, stream: str, partition: int | None = None
    ) -> None:
        self._stream, self._partition = stream, partition
        self._resolve_after = resolve_after
        self._repeat_after = min(REPEAT_SECONDS, resolve_after)
        self._cooldown = cooldown
        self._by_subject: dict[Subject, Alert] = {}
        self._by_member: dict[tuple[Scope, int], Alert] = {}
        self._latest: dict[Scope, Alert] = {}
        self._inherited: dict[str, Scope] = {}
        self._notices: list[Notice] = []
        self._changes: dict[Subject, Alert | None] = {}

    def __len__(self) -> int:
        return len(self._by_subject)

    def adopt(self, alerts: Iterable[Alert]) -> None:
        """Go on with the alerts that an earlier owner left open, even if it had other inputs."""
        for alert in sorted(alerts, key=lambda alert: alert.starts_at):
            self._inherited[alert.subject.scope.model] = alert.subject.scope
            self._add(alert)

    def take_changes(self) -> dict[Subject, Alert | None]:
        """The alerts that have changed since the last call. None is one that has resolved."""
        changes, self._changes = self._changes, {}
        return changes

    def observe(self, event: SourcedEvent, now: float) -> None:
        scope = self._inherited.get(event.model) or Scope(
            self._stream, self._partition, event.model
        )
        subject = Subject(scope, event.type, event.seq if event.cluster is None else event.cluster)
        held = self._by_member.get((scope, event.seq))
        if event.pattern == "silent":
            self._follow_silence(event, subject._replace(is_silence=True), now)
        elif event.action is Action.CLEARED:
            if held:
                self._release(held, event.seq, Ending.CLEARED, now)
        elif event.action is Action.ABSORBED:
            incident = self._open_incident(scope, event.at)
            for alert in filter(None, [held, self._by_subject.get(subject), incident]):
                shortest = min(SHORTEST_ABSORBED_SECONDS, self._resolve_after)
                alert.ending, alert.ends_at = Ending.ABSORBED, alert.starts_at + shortest
                self._changes[alert.subject] = alert
        else:
            self._follow(event, subject, held, now)

    def due(self, now: float, *, may_lapse: bool = True) -> list[Notice]:
        """Let time pass, and hand over the notices since the last call."""
        for alert in list(self._by_subject.values()):
            if may_lapse and now >= alert.ends_at:
                self._resolve(alert, alert.ending, now)
            elif alert.told_at is None:
                if now >= alert.starts_at + SETTLE_SECONDS:
                    self._tell(alert, now)
            elif now >= alert.told_at + self._repeat_after:
                self._tell(alert, now)
        notices, self._notices = self._notices, []
        return notices

    def tell_new(self, now: float) -> None:
        """Stop waiting for new alerts to settle."""
        for alert in self._by_subject.values():
            if alert.told_at is None:
                self._tell(alert, now)

    def stop(self, now: float) -> list[Notice]:
        """Hand over the last notices. Open alerts end when they would have, with no more news."""
        notices = self.due(now)
        self.tell_new(now)
        for alert in list(self._by_subject.values()):
            self._resolve(alert, Ending.STOPPED, self._lapse(alert, now))
        return notices + self.due(now)

    def _follow(
        self, event: SourcedEvent, subject: Subject, held: Alert | None, now: float
    ) -> None:
        starts_at, grade = now, grade_of(event)
        if held and held.subject != subject:
            self._release(held, event.seq, Ending.RETYPED, now)
            if not held.members:
                starts_at = held.starts_at
                grade = grade if grade and grade.is_above(held.grade) else held.grade

        alert = self._by_subject.get(subject)
        if grade and alert:
            alert = self._regrade(alert, event, grade, now)
        elif grade:
            alert = self._open(Alert(subject, event, grade, starts_at), now)
        if alert is not None:
            self._admit(alert, event)
        else:
            alert = self._open_incident(subject.scope, event.at)
        if alert is not None and (alert.ending is Ending.CALM or event.alert):
            alert.ending, alert.ends_at = Ending.CALM, now + self._resolve_after
            alert.last_outlier = event.at
            self._changes[alert.subject] = alert

    def _open_incident(self, scope: Scope, at: int) -> Alert | None:
        """The model's latest alert, if its run of outliers is still going on."""
        alert = self._latest.get(scope)
        return alert if alert and 0 <= at - alert.last_outlier <= self._cooldown else None

    def _regrade(self, alert: Alert, event: SourcedEvent, grade: Grade, now: float) -> Alert:
        """Within a run of outliers, a model alerts again only when it has become much worse."""
        is_in_run = event.at - alert.last_outlier <= self._cooldown
        if alert.told_at is None:
            alert.grade = grade if grade.is_above(alert.grade) else alert.grade
        elif grade.is_above(alert.grade) or (
            event.alert and is_in_run and not alert.grade.is_above(grade)
        ):
            members, grade = dict(alert.members), grade._replace(worsened_by=event.seq)
            self._resolve(alert, Ending.WORSENED, now)
            return self._open(Alert(alert.subject, event, grade, now, members=members), now)
        return alert

    def _follow_silence(self, event: SourcedEvent, subject: Subject, now: float) -> None:
        alert = self._by_subject.get(subject)
        if alert and event.action is Action.CLEARED:
            self._resolve(alert, Ending.CLEARED, now)
        elif not alert and (grade := grade_of(event)):
            ends_at = now + LONGEST_SILENCE_SECONDS
            self._open(Alert(subject, event, grade, now, ends_at, Ending.EXPIRED), now)

    def _open(self, alert: Alert, now: float) -> Alert:
        if len(self) >= MAX_OPEN_ALERTS:
            self._resolve(next(iter(self._by_subject.values())), Ending.DISPLACED, now)
        self._add(alert)
        self._changes[alert.subject] = alert
        return alert

    def _add(self, alert: Alert) -> None:
        scope = alert.subject.scope
        self._by_subject[alert.subject] = alert
        self._by_member |= {(scope, seq): alert for seq in alert.members}
        if not alert.subject.is_silence:
            self._latest[scope] = alert

    def _admit(self, alert: Alert, event: SourcedEvent) -> None:
        alert.cluster_size = event.cluster_size
        alert.members[event.seq] = None
        self._by_member[alert.subject.scope, event.seq] = alert
        self._changes[alert.subject] = alert
        if len(alert.members) > MAX_MEMBERS:
            self._forget(alert, next(iter(alert.members)))

    def _release(self, alert: Alert, seq: int, ending: Ending, now: float) -> None:
        self._forget(alert, seq)
        self._changes[alert.subject] = alert
        if not alert.members:
            self._resolve(alert, ending, now)

    def _forget(self, alert: Alert, seq: int) -> None:
        del alert.members[seq], self._by_member[alert.subject.scope, seq]

    def _resolve(self, alert: Alert, ending: Ending, at: float) -> None:
        if alert.told_at is None and ending is not Ending.RETYPED:
            self._tell(alert, at)
        if alert.told_at is not None:
            self._notify(alert, at, max(at, alert.starts_at), ending)
        for seq in list(alert.members):
            self._forget(alert, seq)
        del self._by_subject[alert.subject]
        self._changes[alert.subject] = None
        if self._latest.get(alert.subject.scope) is alert:
            del self._latest[alert.subject.scope]

    def _tell(self, alert: Alert, now: float) -> None:
        # The slack keeps the alert firing until the next repeat, should an outlier prolong it.
        self._notify(alert, now, self._lapse(alert, now) + 2 * self._repeat_after, None)
        if alert.told_at is None:
            self._changes[alert.subject] = alert
        alert.told_at = now

    def _lapse(self, alert: Alert, now: float) -> float:
        """When a receiver that hears no more of an alert should end it."""
        return min(max(now, alert.ends_at), now + self._resolve_after)

    def _notify(self, alert: Alert, now: float, ends_at: float, ending: Ending | None) -> None:
        repeat = ending is None and alert.told_at is not None
        self._notices.append(
            Notice(
                alert.subject,
                alert.event,
                alert.grade,
                alert.cluster_size,
                alert.starts_at,
                ends_at,
                ending,
                repeat,
                now,
            )
        )
