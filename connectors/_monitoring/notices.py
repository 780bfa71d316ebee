"""What the receivers of an alert are told."""

from enum import StrEnum

from msgspec import Struct


class Ending(StrEnum):
    """Why an alert resolved. Only a notice that format 2 has stored can be RETYPED."""

    CLEARED = "cleared"
    ABSORBED = "absorbed"
    CALM = "calm"
    RETYPED = "retyped"
    WORSENED = "worsened"
    DISPLACED = "displaced"
    EXPIRED = "expired"
    STOPPED = "stopped"


class Content(Struct, frozen=True):
    """The labels are an alert's identity. `event` and `incident` are JSON."""

    labels: dict[str, str]
    summary: str
    description: str
    event: bytes
    incident: bytes = b"null"


class Notice(Struct, frozen=True):
    """An alert's state at `made_at`. `ends_at` is when Alertmanager should let it lapse.

    A `repeat` tells nothing new, and is only for Alertmanager.
    """

    content: Content
    starts_at: float
    ends_at: float
    ending: Ending | None
    repeat: bool
    made_at: float

    @property
    def identity(self) -> tuple[object, ...]:
        return self.starts_at, *self.content.labels.items()
