"""What a run comes to: its incidents, and its outliers by type."""

from collections import Counter
from dataclasses import dataclass, field

from stream_callout import OutlierType
from stream_callout._alerts.incidents import cooldown_at
from stream_callout._tree.tree import NONE

from .._records.outcome import Emission
from .wording import counted, duration, reasons


@dataclass(eq=False)
class Incident:
    """An outlier that alerted and those that followed closely, or the silence of a series.

    Attributes
    ----------
    first, last, worst
        Its outliers at either end, and the one that gives its reason.
    types, patterns
        How many of its outliers have each.
    """

    first: Emission
    last: Emission
    worst: Emission
    types: Counter[OutlierType] = field(default_factory=Counter)
    patterns: Counter[str] = field(default_factory=Counter)
    is_critical: bool = False
    is_absorbed: bool = False

    @property
    def model(self) -> str:
        return self.first.event.model

    @property
    def is_silence(self) -> bool:
        return self.first.event.pattern == "silent"

    @property
    def is_cleared(self) -> bool:
        return not self.is_silence and not self.types.total()

    @property
    def gravity(self) -> tuple[bool, bool, float]:
        """Greater is worse. By the root of its size, since a lasting fault outweighs a blip."""
        weight = self.worst.event.score * max(1, self.types.total()) ** 0.5
        return not self.is_cleared, self.is_critical, weight

    @property
    def severity(self) -> str:
        return "critical" if self.is_critical else "warning"

    @property
    def type(self) -> OutlierType:
        """The one that most of its outliers ended with. In a tie, that of the worst."""
        return max([self.worst.event.type, *self.types], key=self.types.__getitem__)

    @property
    def pattern(self) -> str | None:
        return self.patterns.most_common()[0][0] if self.patterns else self.first.event.pattern

    @property
    def length(self) -> list[str]:
        """In time, if it has any, and in outliers."""
        start, end = self.first.event.time, self.last.event.time
        lasted = [duration(end - start)] if start is not None and end and end > start else []
        if self.is_silence:
            return lasted or ["to the end"]
        return [*lasted, counted(self.types.total() or 1, "outlier")]

    @property
    def reasons(self) -> list[str]:
        return ["no records came"] if self.is_silence else reasons(self.worst.event.explanation)

    @property
    def ending(self) -> str | None:
        if self.is_cleared:
            return "cleared later"
        return "became the new normal" if self.is_absorbed else None

    def reaches(self, outlier: Emission, cooldown: int | None) -> bool:
        """Whether it comes before the calm that ends this, which in a slow series is shorter."""
        event, last = outlier.event, self.last.event
        records, step = event.seq - last.seq, 0.0
        if event.pattern and records > 0 and event.time is not None and last.time is not None:
            step = max(0.0, event.time - last.time) / records
        calm = cooldown_at(NONE if cooldown is None else cooldown, step)
        return self.first.event.seq <= event.seq and records <= calm + 1

    def add(self, outlier: Emission) -> None:
        self.is_absorbed &= not outlier.event.alert
        self.first = min(self.first, outlier, key=lambda each: each.event.seq)
        self.last = max(self.last, outlier, key=lambda each: each.event.seq)
        self.worst = max(self.worst, outlier, key=lambda each: each.event.score)
        self.types[outlier.event.type] += 1
        if outlier.event.pattern:
            self.patterns[outlier.event.pattern] += 1


@dataclass
class Summary:
    """`incidents` are the worst of `incident_count`, worst first. A ranking has None."""

    counts: Counter[OutlierType]
    incidents: list[Incident] | None = None
    incident_count: int = 0
    alerts: int = 0
