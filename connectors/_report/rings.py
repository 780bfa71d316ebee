"""A micro-cluster whose records are far apart alerts more than once, but is one thing."""

from collections.abc import Iterable

from msgspec import structs

from .._records.models.events import Places
from .incidents import Listed


def joined(incidents: Iterable[Listed]) -> list[Listed]:
    """Make one of the incidents whose worst records have come to be in one micro-cluster."""
    rings: dict[object, list[Listed]] = {}
    for one in incidents:
        is_alone = one.cluster is None or one.is_cleared
        rings.setdefault(one if is_alone else (one.incident.model, one.cluster), []).append(one)
    return [parts[0] if len(parts) == 1 else _as_one(parts) for parts in rings.values()]


def _as_one(parts: list[Listed]) -> Listed:
    first = min(parts, key=lambda one: one.news.places.first)
    last = max(parts, key=lambda one: one.news.places.last)
    worst = max(parts, key=lambda one: one.incident.worst.score)
    is_critical = any(one.incident.severity == "critical" for one in parts)
    incident = structs.replace(
        last.incident,
        id=first.incident.id,
        start=first.incident.start,
        severity="critical" if is_critical else "warning",
        outliers=sum(one.outliers for one in parts),
        worst=worst.incident.worst,
    )
    places = Places(first.news.places.first, worst.news.places.worst, last.news.places.last)
    news = structs.replace(first.news, incident=incident, places=places)
    return Listed(news, first.cluster, parts=tuple(parts))
