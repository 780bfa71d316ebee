"""Each outlier's last verdict, summed up in bounded memory."""

import heapq
from bisect import insort
from collections import Counter, OrderedDict
from dataclasses import dataclass

from stream_callout import Action, OutlierType

from .._records.events import SourcedEvent
from .._records.pipeline import Emission
from .records import Record, Records
from .sample import Sample

# A verdict stays open to change until this many newer ones have been given.
MAX_OPEN = 20_000
TOP_PER_TYPE = 20
SAMPLE_PER_TYPE = 600
TOP_CLUSTERS = 20
RECENT_CLUSTERS = 2000

ClusterKey = tuple[str, int]  # A model, and its name for the micro-cluster.


@dataclass(slots=True, eq=False)
class Outlier:
    place: int
    event: SourcedEvent
    record: Record | None
    absorbed: bool = False

    @property
    def cluster(self) -> ClusterKey | None:
        return None if self.event.cluster is None else (self.event.model, self.event.cluster)

    def __lt__(self, other: "Outlier") -> bool:
        return (self.event.score, other.place) < (other.event.score, self.place)


@dataclass(slots=True)
class Cluster:
    first: Outlier
    last: Outlier
    strongest: Outlier
    size: int = 0
    absorbed: bool = False

    @property
    def name(self) -> str:
        return f"#{self.first.event.cluster}"

    def add(self, member: Outlier) -> None:
        self.first = min(self.first, member, key=lambda outlier: outlier.place)
        self.last = max(self.last, member, key=lambda outlier: outlier.place)
        self.strongest = max(self.strongest, member)
        self.size += 1
        self.absorbed |= member.absorbed


class Findings:
    """Counts, the strongest outliers, a sample of the rest, and the largest micro-clusters.

    They are complete after `close`. `missed` counts the changes to verdicts that had been closed.
    """

    def __init__(self, records: Records) -> None:
        self.counts: Counter[OutlierType] = Counter()
        self.missed = 0
        self._records = records
        self._open: OrderedDict[int, Outlier] = OrderedDict()
        self._top: dict[OutlierType, list[Outlier]] = {type_: [] for type_ in OutlierType}
        self._samples = {type_: Sample[Outlier](SAMPLE_PER_TYPE) for type_ in OutlierType}
        self._clusters: dict[ClusterKey, Cluster] = {}  # Least recently joined first.

    def add(self, emission: Emission) -> None:
        event, place = emission.event, emission.place
        if event.action is Action.RAISED:
            self._open[place] = Outlier(place, event, self._records.find(place))
            if len(self._open) > MAX_OPEN:
                self._settle(self._open.popitem(last=False)[1])
        elif place not in self._open:
            self.missed += event.action is not Action.ABSORBED
        elif event.action is Action.RETYPED:
            self._open[place].event = event
        elif event.action is Action.CLEARED:
            del self._open[place]
        else:
            self._open[place].absorbed = True

    def close(self) -> None:
        while self._open:
            self._settle(self._open.popitem(last=False)[1])

    @property
    def top(self) -> list[Outlier]:
        return sorted((outlier for top in self._top.values() for outlier in top), reverse=True)

    @property
    def plotted(self) -> list[Outlier]:
        """The sample and all that the tables name, the rarest type last so that it lies on top."""
        named = [*self.top, *(cluster.strongest for cluster in self.clusters)]
        chosen = {outlier.place: outlier for outlier in named}
        for sample in self._samples.values():
            chosen |= sample.items
        return sorted(chosen.values(), key=lambda outlier: -self.counts[outlier.event.type])

    @property
    def clusters(self) -> list[Cluster]:
        return [self._clusters[key] for key in self._largest_clusters()]

    def _largest_clusters(self) -> list[ClusterKey]:
        return heapq.nlargest(TOP_CLUSTERS, self._clusters, lambda key: self._clusters[key].size)

    def _settle(self, outlier: Outlier) -> None:
        event = outlier.event
        self.counts[event.type] += 1
        self._records.sample.items.pop(outlier.place, None)
        self._samples[event.type].offer(outlier.place, outlier)
        self._compete(outlier)
        if outlier.cluster:
            self._join(outlier.cluster, outlier)

    def _compete(self, outlier: Outlier) -> None:
        """Only a micro-cluster's strongest member has a place, or one burst would take them all."""
        top = self._top[outlier.event.type]  # Weakest first.
        if len(top) == TOP_PER_TYPE and outlier < top[0]:
            return
        insort(top, outlier)
        peers = [other for other in top if outlier.cluster and other.cluster == outlier.cluster]
        if len(peers) > 1:
            top.remove(peers[0])
        del top[:-TOP_PER_TYPE]

    def _join(self, key: ClusterKey, member: Outlier) -> None:
        cluster = self._clusters.pop(key, None) or Cluster(member, member, member)
        cluster.add(member)
        self._clusters[key] = cluster
        if len(self._clusters) > 2 * RECENT_CLUSTERS + TOP_CLUSTERS:
            kept = [*self._largest_clusters(), *list(self._clusters)[-RECENT_CLUSTERS:]]
            self._clusters = {key: self._clusters[key] for key in kept}
