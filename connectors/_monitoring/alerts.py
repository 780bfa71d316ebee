"""From events to alerts: which fire, what they are about, and when they resolve."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from stream_callout import Action, OutlierType

from .._records.events import KafkaSource, SourcedEvent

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


class Ending(StrEnum):
    """Why an alert resolved."""

    CLEARED = "cleared"
    ABSORBED = "absorbed"
    CALM = "calm"
    RETYPED = "retyped"
    DISPLACED = "displaced"
    STOPPED = "stopped"


class Scope(NamedTuple):
    """One model. Under `--model-per`, two partitions may each have one of the same name."""

    model: str
    partition: int | None


class Subject(NamedTuple):
    """What an alert is about: a micro-cluster or a single record, named by a `seq`."""

    scope: Scope
    type: OutlierType
    seq: int


class Notice(NamedTuple):
    """An alert's state, for a receiver. While it fires, `ends_at` is when it would lapse."""

    subject: Subject
    event: SourcedEvent
    cluster_size: int | None
    starts_at: float
    ends_at: float
    ending: Ending | None
    repeat: bool


@dataclass(eq=False)
class _Alert:
    subject: Subject
    event: SourcedEvent
    starts_at: float
    ends_at: float = 0.0
    ending: Ending = Ending.CALM
    told_at: float | None = None
    last_outlier: int = 0
    cluster_size: int | None = None
    members: dict[int, None] = field(default_factory=dict)  # An ordered set of seqs.


class Alerts:
    """The open alerts. Events go in through `observe`, and notices come out of `due`.

    An event marked `alert` opens one. It follows its record from type to type, so that the
    alerts of records that come to form a micro-cluster merge into one.
    """

    def __init__(self, resolve_after: float, cooldown: int) -> None:
        self._resolve_after = resolve_after
        self._repeat_after = min(REPEAT_SECONDS, resolve_after)
        self._cooldown = cooldown
        self._by_subject: dict[Subject, _Alert] = {}
        self._by_member: dict[tuple[Scope, int], _Alert] = {}
        self._latest: dict[Scope, _Alert] = {}
        self._notices: list[Notice] = []

    def __len__(self) -> int:
        return len(self._by_subject)

    def observe(self, event: SourcedEvent, now: float) -> None:
        subject = _subject_of(event)
        held = self._by_member.get((subject.scope, event.seq))
        if event.action is Action.CLEARED:
            if held:
                self._release(held, event.seq, Ending.CLEARED, now)
        elif event.action is Action.ABSORBED:
            excursion = self._excursion(subject.scope, event.at)
            for alert in filter(None, [held, self._by_subject.get(subject), excursion]):
                shortest = min(SHORTEST_ABSORBED_SECONDS, self._resolve_after)
                alert.ending, alert.ends_at = Ending.ABSORBED, alert.starts_at + shortest
        else:
            self._follow(event, subject, held, now)

    def due(self, now: float) -> list[Notice]:
        """Let time pass, and hand over the notices since the last call."""
        for alert in list(self._by_subject.values()):
            if now >= alert.ends_at:
                self._resolve(alert, alert.ending, now)
            elif alert.told_at is None:
                if now >= alert.starts_at + SETTLE_SECONDS:
                    self._tell(alert, now)
            elif now >= alert.told_at + self._repeat_after:
                self._tell(alert, now)
        notices, self._notices = self._notices, []
        return notices

    def stop(self, now: float) -> list[Notice]:
        """Hand over the last notices. Open alerts end when they would have, with no more news."""
        notices = self.due(now)
        alerts = list(self._by_subject.values())
        for alert in alerts:
            if alert.told_at is None:
                self._tell(alert, now)
        for alert in alerts:
            self._resolve(alert, Ending.STOPPED, alert.ends_at)
        return notices + self.due(now)

    def _follow(
        self, event: SourcedEvent, subject: Subject, held: _Alert | None, now: float
    ) -> None:
        starts_at = now if event.alert else None
        if held and held.subject != subject:
            self._release(held, event.seq, Ending.RETYPED, now)
            if not held.members:
                starts_at = held.starts_at

        alert = self._by_subject.get(subject)
        if alert is None and starts_at is not None:
            alert = self._open(subject, event, starts_at, now)
        if alert is not None:
            self._admit(alert, event)
        else:
            alert = self._excursion(subject.scope, event.at)
        if alert is not None and (alert.ending is Ending.CALM or event.alert):
            alert.ending, alert.ends_at = Ending.CALM, now + self._resolve_after
            alert.last_outlier = event.at

    def _excursion(self, scope: Scope, at: int) -> _Alert | None:
        """The model's latest alert, if its run of outliers is still going on."""
        alert = self._latest.get(scope)
        return alert if alert and at - alert.last_outlier <= self._cooldown else None

    def _open(self, subject: Subject, event: SourcedEvent, starts_at: float, now: float) -> _Alert:
        if len(self) >= MAX_OPEN_ALERTS:
            self._resolve(next(iter(self._by_subject.values())), Ending.DISPLACED, now)
        alert = _Alert(subject, event, starts_at)
        self._by_subject[subject] = self._latest[subject.scope] = alert
        return alert

    def _admit(self, alert: _Alert, event: SourcedEvent) -> None:
        alert.cluster_size = event.cluster_size
        alert.members[event.seq] = None
        self._by_member[alert.subject.scope, event.seq] = alert
        if len(alert.members) > MAX_MEMBERS:
            self._forget(alert, next(iter(alert.members)))

    def _release(self, alert: _Alert, seq: int, ending: Ending, now: float) -> None:
        self._forget(alert, seq)
        if not alert.members:
            self._resolve(alert, ending, now)

    def _forget(self, alert: _Alert, seq: int) -> None:
        del alert.members[seq], self._by_member[alert.subject.scope, seq]

    def _resolve(self, alert: _Alert, ending: Ending, at: float) -> None:
        if alert.told_at is None and ending is not Ending.RETYPED:
            self._tell(alert, at)
        if alert.told_at is not None:
            self._notify(alert, max(at, alert.starts_at), ending)
        for seq in list(alert.members):
            self._forget(alert, seq)
        del self._by_subject[alert.subject]
        if self._latest.get(alert.subject.scope) is alert:
            del self._latest[alert.subject.scope]

    def _tell(self, alert: _Alert, now: float) -> None:
        # The slack keeps the alert firing until the next repeat, should an outlier prolong it.
        self._notify(alert, max(now, alert.ends_at) + 2 * self._repeat_after, None)
        alert.told_at = now

    def _notify(self, alert: _Alert, ends_at: float, ending: Ending | None) -> None:
        repeat = ending is None and alert.told_at is not None
        self._notices.append(
            Notice(
                alert.subject,
                alert.event,
                alert.cluster_size,
                alert.starts_at,
                ends_at,
                ending,
                repeat,
            )
        )


def _subject_of(event: SourcedEvent) -> Subject:
    partition = event.source.partition if isinstance(event.source, KafkaSource) else None
    scope = Scope(event.model, partition)
    return Subject(scope, event.type, event.seq if event.cluster is None else event.cluster)
