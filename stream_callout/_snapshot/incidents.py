"""What a snapshot holds of incidents. Their events have users' ids, so all are built-in values."""

from typing import Any

import msgspec
from msgspec import structs

from .._alerts.incidents import Incidents, News
from .._events import Incident, OutlierEvent
from .._state.window import NEVER
from .._tree.invariants import require

_EVENT_PARTS = 3


def save_incidents(incidents: Incidents) -> tuple[Any, ...]:
    runs = [structs.replace(run, worst=None) for run in incidents.runs]
    worst = [run.worst and _save_event(run.worst) for run in incidents.runs]
    return msgspec.msgpack.encode(structs.replace(incidents, runs=runs)), worst


def load_incidents(saved: tuple[Any, ...]) -> Incidents:
    encoded, worst = saved
    incidents = msgspec.msgpack.decode(encoded, type=Incidents)
    for run, event in zip(incidents.runs, worst, strict=True):
        require(0 <= run.id <= run.last < NEVER, "an incident has its place")
        run.worst = event and _load_event(event)
    return incidents


def save_news(news: OutlierEvent | Incident) -> tuple[Any, ...]:
    if isinstance(news, OutlierEvent):
        return _save_event(news)
    encoded, *ids = _save_event(news.worst)
    blank = structs.replace(news, worst=msgspec.msgpack.decode(encoded, type=OutlierEvent))
    return encoded, *ids, msgspec.msgpack.encode(blank)


def load_news(saved: list[tuple[Any, ...]]) -> News:
    return tuple(map(_load_one, saved))


def _load_one(saved: tuple[Any, ...]) -> OutlierEvent | Incident:
    event = _load_event(saved[:_EVENT_PARTS])
    if len(saved) == _EVENT_PARTS:
        return event
    return structs.replace(msgspec.msgpack.decode(saved[-1], type=Incident), worst=event)


def _save_event(event: OutlierEvent) -> tuple[Any, ...]:
    """Return an event without its ids. Those are kept apart, since they may be of any type."""
    why = event.explanation
    blank = structs.replace(
        event, id=None, explanation=why and structs.replace(why, nearest_id=None, mark=None)
    )
    ids = why and ((why.nearest_id, why.mark) if why.decided_by == "mark" else why.nearest_id)
    return msgspec.msgpack.encode(blank), event.id, ids


def _load_event(saved: tuple[Any, ...]) -> OutlierEvent:
    encoded, id_, ids = saved
    event = msgspec.msgpack.decode(encoded, type=OutlierEvent)
    if why := event.explanation:
        nearest_id, mark = ids if why.decided_by == "mark" else (ids, None)
        why = structs.replace(why, nearest_id=nearest_id, mark=mark)
    return structs.replace(event, id=id_, explanation=why)
