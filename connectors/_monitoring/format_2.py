"""Reads the alerts and notices that format 2 has stored. They keep their labels and their words."""

from typing import Any

import msgspec
from msgspec import Struct

from stream_callout._events import Explanation

from .._records.errors import printable
from .._records.models.events import KafkaSource
from .alerts import Alert
from .content import Scope, labelled
from .notices import Content, Ending, Notice


class _Event(Struct):
    id: Any
    type: str
    score: float
    cluster: int | None
    explanation: Explanation | None
    source: KafkaSource


class _Stored(Struct):
    """An alert or a notice.

    Its `subject` is its stream, partition and model; its type; its seq; and if it is a silence.
    Its `grade` is its severity, its pattern, and the seq that worsened it.
    """

    subject: tuple[tuple[str, int | None, str], str, int, bool]
    grade: tuple[str, str | None, int | None]
    event: dict[str, Any]
    cluster_size: int | None
    starts_at: float
    ends_at: float
    ending: Ending | None
    told_at: float | None = None
    last_outlier: int = 0
    made_at: float = 0.0


def alert_from(entry: dict[str, Any]) -> Alert:
    old = msgspec.convert(entry, _Stored)
    (_, _, model), _, seq, _ = old.subject
    return Alert(
        model=model,
        incident=None,
        seq=seq,
        at=max(seq, old.last_outlier),
        content=_content(old),
        starts_at=old.starts_at,
        ends_at=old.ends_at,
        told_at=old.starts_at if old.told_at is None else old.told_at,
    )


def notice_from(entry: dict[str, Any]) -> Notice:
    old = msgspec.convert(entry, _Stored)
    return Notice(_content(old), old.starts_at, old.ends_at, old.ending, False, old.made_at)


def _content(old: _Stored) -> Content:
    (stream, partition, model), type_, seq, is_silence = old.subject
    event = msgspec.convert(old.event, _Event)
    own: dict[str, object] = {"type": type_, "seq" if event.cluster is None else "cluster": seq}
    own |= zip(("severity", "pattern", "worsened_by"), old.grade, strict=True)
    what = f"{event.type.capitalize()} outlier"
    what = what if old.cluster_size is None else f"Micro-cluster of {old.cluster_size} outliers"
    record = f"Record {event.id} ({event.source}), score {event.score:.3g}"
    record += f": {event.explanation}" if event.explanation else ""
    if is_silence:
        what = f"{model} has fallen silent"
        record = f"Its last record was {event.id} ({event.source})"
    labels, words = labelled(Scope(stream, partition), model, own), (f"{what} in {stream}", record)
    return Content(labels, printable(words[0]), printable(words[1]), msgspec.json.encode(old.event))
