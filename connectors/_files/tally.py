"""Follows a run's events to its incidents and to each outlier's last type."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from heapq import nlargest
from operator import attrgetter

from stream_callout import Action, OutlierType

from .._records.outcome import Emission
from .._report.incidents import Incident, Summary

MOST_INCIDENTS = 500
_LEAST_TO_PRUNE = 10_000


@dataclass(slots=True)
class _Outlier:
    emission: Emission
    incident: Incident | None = None


class Tally:
    """Counts in bounded memory: a verdict is remembered only for as long as it can change.

    `tracked_places` gives the places of the records that a later event can be about.
    """

    def __init__(self, cooldown: int | None, tracked_places: Callable[[], set[int]]) -> None:
        self._cooldown = cooldown
        self._tracked_places = tracked_places
        self._counts: Counter[OutlierType] = Counter()
        self._alerts = 0
        self._incident_count = 0
        self._incidents: list[Incident] = []
        self._outliers: dict[tuple[str, int], _Outlier] = {}  # By model and seq.
        self._latest: dict[str, Incident] = {}  # By model, as are the silences.
        self._silences: dict[str, Incident] = {}
        self._prune_at = _LEAST_TO_PRUNE

    def add(self, emissions: Iterable[Emission]) -> None:
        for emission in emissions:
            event = emission.event
            self._alerts += event.alert
            if event.pattern == "silent":
                self._follow_silence(emission)
            elif event.action is Action.ABSORBED:
                self._absorb(emission)
            else:
                self._follow_verdict(emission)
        if len(self._outliers) + len(self._incidents) > self._prune_at:
            self._prune()

    def summary(self) -> Summary:
        return Summary(self._counts, self._worst(), self._incident_count, self._alerts)

    def _follow_verdict(self, emission: Emission) -> None:
        event = emission.event
        earlier = self._outliers.pop((event.model, event.seq), None)
        incident = None
        if earlier and earlier.emission.place == emission.place:  # Or the model has begun anew.
            incident = earlier.incident
            self._counts[earlier.emission.event.type] -= 1
            if incident:
                incident.types[earlier.emission.event.type] -= 1
        if event.action is Action.CLEARED:
            return
        self._counts[event.type] += 1
        incident = incident or self._ongoing(emission)
        if incident is None and event.alert:
            incident = self._begin(emission)
        if incident:
            incident.add(emission)
            incident.is_critical |= event.severity == "critical"
        self._outliers[event.model, event.seq] = _Outlier(emission, incident)

    def _ongoing(self, emission: Emission) -> Incident | None:
        incident = self._latest.get(emission.event.model)
        return incident if incident and incident.reaches(emission, self._cooldown) else None

    def _begin(self, emission: Emission) -> Incident:
        """Under `min_records`, the outliers just before the one that alerts belong to it too."""
        incident, model, seq = self._new(emission), emission.event.model, emission.event.seq
        while (before := self._outliers.get((model, seq - 1))) and before.incident is None:
            before.incident, seq = incident, seq - 1
            incident.add(before.emission)
        if model not in self._latest or self._latest[model].last.place <= emission.place:
            self._latest[model] = incident
        return incident

    def _absorb(self, emission: Emission) -> None:
        outlier = self._outliers.get((emission.event.model, emission.event.seq))
        if incident := (outlier and outlier.incident) or self._ongoing(emission):
            incident.is_absorbed = True

    def _follow_silence(self, emission: Emission) -> None:
        if emission.event.alert:
            self._silences[emission.event.model] = self._new(emission)
        elif incident := self._silences.pop(emission.event.model, None):
            incident.last = emission

    def _new(self, emission: Emission) -> Incident:
        is_critical = emission.event.severity == "critical"
        self._incidents.append(Incident(emission, emission, emission, is_critical=is_critical))
        self._incident_count += 1
        return self._incidents[-1]

    def _worst(self) -> list[Incident]:
        return nlargest(MOST_INCIDENTS, self._incidents, key=attrgetter("gravity"))

    def _prune(self) -> None:
        places = self._tracked_places()
        self._outliers = {
            key: outlier
            for key, outlier in self._outliers.items()
            if outlier.emission.place in places
        }
        self._latest, self._silences = (
            {model: incident for model, incident in held.items() if incident.last.place in places}
            for held in (self._latest, self._silences)
        )
        may_change = {outlier.incident for outlier in self._outliers.values()}
        kept = {*self._worst(), *may_change, *self._latest.values()}
        self._incidents = [incident for incident in self._incidents if incident in kept]
        self._prune_at = max(_LEAST_TO_PRUNE, 2 * (len(self._outliers) + len(self._incidents)))
