"""What Alertmanager and a webhook are sent."""

import time
from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import ClassVar

import msgspec

from .._records.errors import printable
from .alerts import REPEAT_SECONDS
from .endpoint import Endpoint
from .notices import Notice, Subject

WEBHOOK_VERSION = 1
# A notice that has waited this long has met an outage: delivery takes milliseconds.
LATE_SECONDS = 2.0
# How long a late alert fires at least: past any usual group_wait, and past its next repeat.
LATE_FIRING_SECONDS = 1.5 * REPEAT_SECONDS


class Receiver(ABC):
    """A place that takes alerts, up to `batch_size` notices in a request."""

    kind: ClassVar[str]
    batch_size: ClassVar[int]
    path: ClassVar[str] = ""

    def __init__(self, url: str) -> None:
        self.endpoint = Endpoint(url, f"--{self.kind}", self.path)

    def wants(self, notice: Notice) -> bool:
        return True

    def send(self, notices: list[Notice]) -> None:
        self.endpoint.post(msgspec.json.encode(self._body(notices)))

    @abstractmethod
    def _body(self, notices: list[Notice]) -> object: ...

    def _labels(self, notice: Notice) -> dict[str, str]:
        """The alert's identity: the same on every replay of the input."""
        subject = notice.subject
        labels = {
            "alertname": "StreamOutlier",
            "stream": printable(subject.scope.stream),
            "model": subject.scope.model,
            "partition": subject.scope.partition,
            "type": subject.type,
            "severity": notice.grade.severity,
            "pattern": notice.grade.pattern,
            "seq" if notice.event.cluster is None else "cluster": subject.seq,
            "worsened_by": notice.grade.worsened_by,
        }
        return {name: str(value) for name, value in labels.items() if value not in (None, "")}

    def _annotations(self, notice: Notice) -> dict[str, str]:
        event = notice.event
        if notice.subject.is_silence:
            summary = f"{event.model} has fallen silent in {notice.subject.scope.stream}"
            description = f"Its last record was {event.id} ({event.source})"
            return {"summary": printable(summary), "description": printable(description)}
        if notice.cluster_size is None:
            what = f"{event.type.capitalize()} outlier"
        else:
            what = f"Micro-cluster of {notice.cluster_size} outliers"
        record = f"Record {event.id} ({event.source}), score {event.score:.3g}"
        description = f"{record}: {event.explanation}" if event.explanation else record
        summary = f"{what} in {notice.subject.scope.stream}"
        return {"summary": printable(summary), "description": printable(description)}


class Alertmanager(Receiver):
    """Version 2 of Alertmanager's API. An alert fires until its `endsAt` has passed."""

    kind = "alertmanager"
    batch_size = 64
    path = "/api/v2/alerts"

    def __init__(self, url: str) -> None:
        super().__init__(url)
        self._firing_until: dict[tuple[Subject, float], float] = {}

    def _body(self, notices: list[Notice]) -> object:
        now = time.time()
        self._firing_until = {key: end for key, end in self._firing_until.items() if end > now}
        return [
            {
                "labels": self._labels(notice),
                "annotations": self._annotations(notice),
                "startsAt": _moment(notice.starts_at),
                "endsAt": _moment(self._end(notice, now)),
            }
            for notice in notices
        ]

    def _end(self, notice: Notice, now: float) -> float:
        """An alert that arrives resolved notifies nobody, so one that is late fires for a while."""
        alert = notice.subject, notice.starts_at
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
        return {
            "version": WEBHOOK_VERSION,
            "status": "resolved" if notice.ending else "firing",
            "reason": notice.ending,
            "labels": self._labels(notice),
            **self._annotations(notice),
            "starts_at": _moment(notice.starts_at),
            "ends_at": _moment(notice.ends_at) if notice.ending else None,
            "event": notice.event,
        }


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
