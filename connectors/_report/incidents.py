"""What a run comes to: its incidents, worst first, and its outliers by type."""

from collections import Counter
from dataclasses import dataclass, field

from msgspec import structs

from stream_callout import OutlierType

from .._records.models.events import IncidentNews, SourcedEvent, SourcedIncident
from .._records.models.outcome import Emission
from .._records.values.wording import counted, duration, reasons

_ENDINGS = {"absorbed": "became the new normal", "stopped": "still open", "expired": "given up"}


@dataclass(eq=False)
class Listed:
    """An incident as of its latest news. Its outliers may be `cleared` even after its end."""

    news: IncidentNews
    cleared: int = 0

    @property
    def incident(self) -> SourcedIncident:
        return self.news.incident

    @property
    def worst(self) -> Emission:
        return Emission(self.incident.worst, self.news.places.worst, self.news.cause)

    @property
    def at_start(self) -> SourcedEvent:
        """The worst event, with the time, the source and the ids of the first outlier."""
        news, incident = self.news, self.incident
        ids = {"seq": incident.id, "id": news.first_id}
        return structs.replace(incident.worst, time=incident.start, source=news.first_source, **ids)

    @property
    def outliers(self) -> int:
        return max(self.incident.outliers - self.cleared, 0)

    @property
    def is_cleared(self) -> bool:
        is_withdrawn = self.incident.ending == "cleared" or not self.outliers
        return is_withdrawn and not self.incident.is_silence

    @property
    def gravity(self) -> tuple[bool, bool, float]:
        """Greater is worse. By the root of its size, since a lasting fault outweighs a blip."""
        weight = self.incident.worst.score * max(1, self.outliers) ** 0.5
        return not self.is_cleared, self.incident.severity == "critical", weight

    @property
    def length(self) -> list[str]:
        """Its length in time, if it has any, and in outliers."""
        lasted = time_between(self.incident.start, self.incident.end)
        if self.incident.is_silence:
            return lasted or ["to the end"]
        return [*lasted, counted(self.outliers or 1, "outlier")]

    @property
    def reasons(self) -> list[str]:
        incident = self.incident
        return ["no records came"] if incident.is_silence else reasons(incident.worst.explanation)

    @property
    def ending(self) -> str | None:
        if self.incident.is_silence:
            return None
        return "cleared later" if self.is_cleared else _ENDINGS.get(self.incident.ending or "")


@dataclass
class Group:
    """The incidents of several models at one time, worst first, or just one incident."""

    members: list[Listed]
    title: str = ""

    @property
    def lead(self) -> Listed:
        return self.members[0]

    @property
    def gravity(self) -> tuple[bool, bool, float]:
        is_open, is_critical, _ = self.lead.gravity
        return is_open, is_critical, sum(one.gravity[2] ** 2 for one in self.members) ** 0.5

    @property
    def start(self) -> float | None:
        starts = [one.incident.start for one in self.members]
        return min((start for start in starts if start is not None), default=None)

    @property
    def length(self) -> list[str]:
        if len(self.members) == 1:
            return self.lead.length
        ends = [one.incident.end for one in self.members]
        lasted = time_between(self.start, max(filter(None, ends), default=None))
        outliers = sum(one.outliers for one in self.members)
        return [*lasted, counted(outliers, "outlier")] if outliers else lasted


@dataclass
class Summary:
    """`groups` are the worst, worst first; a ranking has None. A group counts as one incident.

    `incident_count` leaves out those that were cleared, and `unlisted` are not among the groups.
    """

    counts: Counter[OutlierType]
    groups: list[Group] | None = None
    incident_count: int = 0
    unlisted: int = 0
    alerts: int = 0
    ranks: dict[Listed, int] = field(init=False)

    def __post_init__(self) -> None:
        listed = (one for group in self.groups or () for one in group.members)
        self.ranks = {one: rank for rank, one in enumerate(listed, 1)}


def time_between(start: float | None, end: float | None) -> list[str]:
    return [duration(end - start)] if start is not None and end and end > start else []
