"""What an alert is about, and what its receivers are told of it."""

from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from stream_callout import OutlierType
from stream_callout._events import Pattern, Severity

from .._records.events import SourcedEvent


class Ending(StrEnum):
    """Why an alert resolved."""

    CLEARED = "cleared"
    ABSORBED = "absorbed"
    CALM = "calm"
    RETYPED = "retyped"
    WORSENED = "worsened"
    DISPLACED = "displaced"
    EXPIRED = "expired"
    STOPPED = "stopped"


class Scope(NamedTuple):
    """One model. Under `--model-per`, two partitions may each have one of the same name."""

    stream: str
    partition: int | None
    model: str


class Subject(NamedTuple):
    """What an alert is about: a micro-cluster, a single record or the silence after one."""

    scope: Scope
    type: OutlierType
    seq: int
    is_silence: bool = False


class Grade(NamedTuple):
    """As of the worst event, whose `seq` it names if the alert replaces a milder one."""

    severity: Severity
    pattern: Pattern | None = None
    worsened_by: int | None = None

    def is_above(self, other: "Grade") -> bool:
        return (self.severity, other.severity) == ("critical", "warning")


class Notice(Struct, frozen=True):
    """An alert's state at `made_at`. While it fires, `ends_at` is when it would lapse."""

    subject: Subject
    event: SourcedEvent
    grade: Grade
    cluster_size: int | None
    starts_at: float
    ends_at: float
    ending: Ending | None
    repeat: bool
    made_at: float


def grade_of(event: SourcedEvent) -> Grade | None:
    """None for an event that does not alert."""
    return Grade(event.severity or "warning", event.pattern) if event.alert else None
