"""Follows a run to its worst incidents, and to each outlier's last type."""

from collections import Counter
from collections.abc import Callable
from operator import attrgetter

from stream_callout import Action, OutlierType

from ..._records.models.outcome import Emission, Outcome
from ..._report.fleet import Fleet, grouped
from ..._report.incidents import Listed, Summary, is_filled_in
from ..._report.rings import joined

MOST_INCIDENTS = 500
_LEAST_TO_PRUNE = 10_000


class Tally:
    """Counts in bounded memory: a verdict is remembered only for as long as it can change.

    `tracked_places` gives the places of the records that a later event can be about.
    """

    def __init__(self, tracked_places: Callable[[], set[int]]) -> None:
        self._tracked_places = tracked_places
        self._counts: Counter[OutlierType] = Counter()
        self._alerts = self._filled_in = 0
        self._forgotten = 0  # Incidents, other than those that were cleared.
        self._incidents: dict[tuple[str, int], Listed] = {}  # By model and id.
        self._earlier: list[Listed] = []  # Those whose id has come again, as after an eviction.
        self._outliers: dict[tuple[str, int], Emission] = {}  # By model and seq.
        self._prune_at = _LEAST_TO_PRUNE

    def add(self, outcome: Outcome) -> None:
        for news in outcome.incidents:
            key = news.incident.model, news.incident.id
            if (known := self._incidents.get(key)) and known.incident.ending:
                self._earlier.append(known)
            self._incidents[key] = Listed(news, news.incident.worst.cluster)
        for emission in outcome.emissions:
            self._alerts += emission.event.alert
            if emission.event.pattern != "silent" and emission.event.action is not Action.ABSORBED:
                self._follow_verdict(emission)
        if self._held > self._prune_at:
            self._prune()

    def summary(self, fleet: Fleet) -> Summary:
        worst = self._worst()
        groups = grouped(joined(worst), fleet)
        unlisted = self._forgotten + _uncleared(self._all) - _uncleared(worst)
        count = unlisted + _uncleared([group.lead for group in groups])
        return Summary(self._counts, groups, count, unlisted, self._alerts, self._filled_in)

    @property
    def _all(self) -> list[Listed]:
        return [*self._earlier, *self._incidents.values()]

    @property
    def _held(self) -> int:
        return len(self._outliers) + len(self._incidents) + len(self._earlier)

    def _follow_verdict(self, emission: Emission) -> None:
        event = emission.event
        earlier = self._outliers.pop((event.model, event.seq), None)
        if earlier and earlier.place == emission.place:  # Or else the model has begun anew.
            self._counts[earlier.event.type] -= 1
            self._filled_in -= is_filled_in(earlier.event)
        known = (
            None if event.incident is None else self._incidents.get((event.model, event.incident))
        )
        if known and known.incident.worst.seq == event.seq:
            known.cluster = None if event.action is Action.CLEARED else event.cluster
        if event.action is not Action.CLEARED:
            self._counts[event.type] += 1
            self._filled_in += is_filled_in(event)
            self._outliers[event.model, event.seq] = emission
        elif known and known.incident.ending and emission.cause > known.news.cause:
            known.cleared += 1

    def _worst(self) -> list[Listed]:
        """Each model's worst comes first, so that a noisy model crowds out no other."""
        ranked = sorted(self._all, key=attrgetter("gravity"), reverse=True)
        firsts = {one.incident.model: one for one in reversed(ranked)}
        ranked.sort(key=lambda one: firsts[one.incident.model] is not one)
        return ranked[:MOST_INCIDENTS]

    def _prune(self) -> None:
        places, before = self._tracked_places(), _uncleared(self._all)
        self._outliers = {key: one for key, one in self._outliers.items() if one.place in places}
        may_change = {(model, one.event.incident) for (model, _), one in self._outliers.items()}
        kept = set(self._worst())
        self._earlier = [one for one in self._earlier if one in kept]
        self._incidents = {
            key: one
            for key, one in self._incidents.items()
            if one in kept or key in may_change or not one.incident.ending
        }
        self._forgotten += before - _uncleared(self._all)
        self._prune_at = max(_LEAST_TO_PRUNE, 2 * self._held)


def _uncleared(incidents: list[Listed]) -> int:
    return sum(not one.is_cleared for one in incidents)
