"""What a run comes to: its incidents, worst first, and its outliers by type."""

import math
from collections import Counter
from dataclasses import dataclass, field

from msgspec import structs

from stream_callout import OutlierType

from .._records.models.events import IncidentNews, SourcedEvent, SourcedIncident
from .._records.models.outcome import Emission
from .._records.values.wording import counted, duration, reasons, short

_ENDINGS = {"absorbed": "became the new normal", "stopped": "still open", "expired": "given up"}


@dataclass(eq=False)
class Listed:
    """An incident as of its latest news, or a ring that is made of several `parts`.

    Even after its end, its outliers may be `cleared`, and its worst one may join a `cluster`.
    """

    news: IncidentNews
    cluster: int | None = None
    cleared: int = 0
    parts: tuple["Listed", ...] = ()

    @property
    def incident(self) -> SourcedIncident:
        return self.news.incident

    @property
    def type(self) -> OutlierType:
        return self.incident.type if self.cluster is None else OutlierType.COLLECTIVE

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
    def end(self) -> float | None:
        """None without times, and for a silence that has not ended."""
        incident = self.incident
        return None if incident.is_silence and incident.end == incident.start else incident.end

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
    def first(self) -> Listed:
        return min(self.members, key=lambda one: (one.incident.start or 0, one.news.places.first))

    @property
    def last(self) -> Listed:
        return max(self.members, key=lambda one: (one.end or math.inf, one.news.places.last))

    @property
    def start(self) -> float | None:
        return self.first.incident.start

    def names(self, most: int) -> list[str]:
        """Return the words of a list of its models, such as `a, b and 3 more`."""
        names = sorted(short(one.incident.model) for one in self.members)
        *others, last = names[:most]
        more = [f"and {len(names) - most:,} more"] if len(names) > most else []
        return [*(f"{name}," for name in others), last, *more]

    @property
    def length(self) -> list[str]:
        if len(self.members) == 1:
            return self.lead.length
        lasted = time_between(self.start, self.last.end)
        outliers = sum(one.outliers for one in self.members)
        return [*lasted, counted(outliers, "outlier")] if outliers else lasted or ["to the end"]


@dataclass
class Summary:
    """`groups` are the worst, worst first; a ranking has None. A group counts as one incident.

    `incident_count` leaves out those that were cleared, and `unlisted` are not among the groups.
    An incident has the number of its group, and a rank of its own, by which each group's worst
    comes before the others of any group. `filled_in` counts the outliers that only
    `contamination` has raised.
    """

    counts: Counter[OutlierType]
    groups: list[Group] | None = None
    incident_count: int = 0
    unlisted: int = 0
    alerts: int = 0
    filled_in: int = 0
    ranks: dict[Listed, int] = field(init=False)
    numbers: dict[Listed, int] = field(init=False)

    def __post_init__(self) -> None:
        groups = list(enumerate(self.groups or (), 1))
        self.numbers = {one: number for number, group in groups for one in group.members}
        leads = [group.lead for _, group in groups]
        self.ranks = {
            one: rank for rank, one in enumerate(dict.fromkeys([*leads, *self.numbers]), 1)
        }

    @property
    def remark(self) -> str | None:
        why = "raised only for --contamination, which alerts nobody"
        return f"{self.filled_in:,} of these: {why}" if self.filled_in else None


def is_filled_in(event: SourcedEvent) -> bool:
    return event.explanation is not None and event.explanation.decided_by == "contamination"


def time_between(start: float | None, end: float | None) -> list[str]:
    return [duration(end - start)] if start is not None and end and end > start else []
