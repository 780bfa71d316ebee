"""What Alertmanager and a webhook are sent."""

from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import ClassVar

import msgspec

from .._records.errors import printable
from .alerts import Notice
from .endpoint import Endpoint

WEBHOOK_VERSION = 1


class Receiver(ABC):
    """A place that takes the alerts of one stream, up to `batch_size` notices in a request."""

    kind: ClassVar[str]
    batch_size: ClassVar[int]
    path: ClassVar[str] = ""

    def __init__(self, url: str, stream: str) -> None:
        self.endpoint = Endpoint(url, f"--{self.kind}", self.path)
        self._stream = printable(stream)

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
            "stream": self._stream,
            "model": subject.scope.model,
            "partition": subject.scope.partition,
            "type": subject.type,
            "seq" if notice.event.cluster is None else "cluster": subject.seq,
        }
        return {name: str(value) for name, value in labels.items() if value not in (None, "")}

    def _annotations(self, notice: Notice) -> dict[str, str]:
        event = notice.event
        if notice.cluster_size is None:
            what = f"{event.type.capitalize()} outlier"
        else:
            what = f"Micro-cluster of {notice.cluster_size} outliers"
        record = f"Record {event.id} ({event.source}), score {event.score:.3g}"
        description = f"{record}: {event.explanation}" if event.explanation else record
        return {"summary": f"{what} in {self._stream}", "description": printable(description)}


class Alertmanager(Receiver):
    """Version 2 of Alertmanager's API. An alert fires until its `endsAt` has passed."""

    kind = "alertmanager"
    batch_size = 64
    path = "/api/v2/alerts"

    def _body(self, notices: list[Notice]) -> object:
        return [
            {
                "labels": self._labels(notice),
                "annotations": self._annotations(notice),
                "startsAt": _moment(notice.starts_at),
                "endsAt": _moment(notice.ends_at),
            }
            for notice in notices
        ]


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
