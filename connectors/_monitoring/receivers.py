"""What Alertmanager and a webhook are sent."""

import time
from abc import ABC, abstractmethod
from datetime import UTC, datetime
from http import HTTPStatus
from typing import ClassVar

import msgspec

from .alerts import REPEAT_SECONDS
from .content import ALERT_NAME
from .endpoint import TIMEOUT_SECONDS, Endpoint, UnavailableError
from .notices import Content, Ending, Notice

WEBHOOK_VERSION = 1
# A notice that has waited this long has met an outage: delivery takes milliseconds.
LATE_SECONDS = 2.0
# How long a late alert fires at least: past any usual group_wait, and past its next repeat.
LATE_FIRING_SECONDS = 1.5 * REPEAT_SECONDS


class Firing(msgspec.Struct, rename="camel"):
    """An alert as Alertmanager holds it."""

    labels: dict[str, str]
    annotations: dict[str, str]
    starts_at: datetime
    updated_at: datetime

    @property
    def content(self) -> Content:
        text = self.annotations.get
        return Content(self.labels, text("summary", ""), text("description", ""), b"null")


class Receiver(ABC):
    """A place that takes alerts, up to `batch_size` notices in a request."""

    kind: ClassVar[str]
    batch_size: ClassVar[int]
    path: ClassVar[str] = ""

    def __init__(self, url: str) -> None:
        self.endpoint = Endpoint(url, f"--{self.kind}", self.path)

    def wants(self, notice: Notice) -> bool:
        return True

    def firing(self, stream: str) -> list[Firing]:
        """Return its alerts about a stream, if it can be asked for them."""
        return []

    def send(self, notices: list[Notice]) -> None:
        self.endpoint.post(msgspec.json.encode(self._body(notices)))

    @abstractmethod
    def _body(self, notices: list[Notice]) -> object: ...


class Alertmanager(Receiver):
    """Version 2 of Alertmanager's API. An alert fires until its `endsAt` has passed."""

    kind = "alertmanager"
    batch_size = 64
    path = "/api/v2/alerts"

    def __init__(self, url: str) -> None:
        super().__init__(url)
        self._firing_until: dict[object, float] = {}

    def firing(self, stream: str) -> list[Firing]:
        """Silenced alerts are among them. Raises `UnavailableError`."""
        status, body = self.endpoint.get("", {"filter": f"alertname={ALERT_NAME}"}, TIMEOUT_SECONDS)
        if status != HTTPStatus.OK:
            raise UnavailableError(f"HTTP status {status}")
        try:
            alerts = msgspec.json.decode(body, type=list[Firing])
        except msgspec.DecodeError:
            raise UnavailableError("the reply is not Alertmanager's") from None
        return [alert for alert in alerts if alert.labels.get("stream") == stream]

    def _body(self, notices: list[Notice]) -> object:
        now = time.time()
        self._firing_until = {key: end for key, end in self._firing_until.items() if end > now}
        return [
            {
                "labels": notice.content.labels,
                "annotations": _annotations(notice),
                "startsAt": _moment(notice.starts_at),
                "endsAt": _moment(self._end(notice, now)),
            }
            for notice in notices
        ]

    def _end(self, notice: Notice, now: float) -> float:
        """An alert that arrives resolved notifies nobody, so one that is late fires for a while."""
        alert = notice.identity
        if not (notice.ending or notice.repeat) and now - notice.made_at > LATE_SECONDS:
            self._firing_until[alert] = now + LATE_FIRING_SECONDS
            return self._firing_until[alert]
        return max(notice.ends_at, self._firing_until.get(alert, 0.0))


class Webhook(Receiver):
    """One JSON object when an alert fires, and one when it resolves."""

    kind = "webhook"
    batch_size = 1

    def wants(self, notice: Notice) -> bool:
        return not notice.repeat

    def _body(self, notices: list[Notice]) -> object:
        [notice] = notices
        end = notice.ends_at if notice.ending is Ending.STOPPED else notice.made_at
        return {
            "version": WEBHOOK_VERSION,
            "status": "resolved" if notice.ending else "firing",
            "reason": notice.ending,
            "labels": notice.content.labels,
            **_annotations(notice),
            "starts_at": _moment(notice.starts_at),
            "ends_at": _moment(end) if notice.ending else None,
            "event": msgspec.Raw(notice.content.event),
            "incident": msgspec.Raw(notice.content.incident),
        }


def _annotations(notice: Notice) -> dict[str, str]:
    return {"summary": notice.content.summary, "description": notice.content.description}


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
