"""The Prometheus metrics. No label takes its value from a record, so their number is bounded."""

from collections.abc import Iterable, Mapping
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from stream_callout import Action, OutlierType

_LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Metrics:
    """One process's metrics, in a registry of their own."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)

        self.records = self._counter("records", "Records that reached a model.")
        self.rejected = self._counter("rejected_records", "Records that could not be used.")
        self.events = self._counter("events", "Outlier events.", ["action", "type"])
        self.latency = Histogram(
            "stream_callout_latency_seconds",
            "From reading a batch's oldest record to committing its events.",
            buckets=_LATENCY_BUCKETS,
            registry=self.registry,
        )
        self.models = self._gauge("models", "Models held.")
        self.ready = self._gauge("ready", "1 when ready for records, else 0.")
        self._refinement = self._counter("refinement_seconds", "Time spent refining trees.")
        self._lag = self._gauge("lag_records", "Records not yet read.", ["topic", "partition"])

        by_receiver = ["receiver"]
        self.alerts_firing = self._gauge("alerts_firing", "Alerts that have not resolved.")
        self.queued = self._gauge("notices_queued", "Alert notices waiting.", by_receiver)
        self.sent = self._counter("notices_sent", "Alert notices delivered.", by_receiver)
        self.dropped = self._counter("notices_dropped", "Alert notices given up.", by_receiver)
        self.retries = self._counter("delivery_retries", "Requests that failed.", by_receiver)

        self._refinement_seen = 0.0
        self._partitions: set[tuple[str, int]] = set()
        # A series that appears with its first event has no increase for a rule to see.
        for action, type_ in product(Action, OutlierType):
            self.events.labels(action, type_)

    def set_refinement(self, seconds: float) -> None:
        """Follow a running total, which falls when a partition takes its share away."""
        self._refinement.inc(max(0.0, seconds - self._refinement_seen))
        self._refinement_seen = seconds

    def set_lag(self, lag: Mapping[tuple[str, int], int]) -> None:
        """Show the lag of these partitions, and of no others."""
        for topic, partition in self._partitions - lag.keys():
            self._lag.remove(topic, partition)
        for (topic, partition), records in lag.items():
            self._lag.labels(topic, partition).set(records)
        self._partitions = set(lag)

    def _counter(self, name: str, meaning: str, labels: Iterable[str] = ()) -> Counter:
        return Counter(f"stream_callout_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, labels: Iterable[str] = ()) -> Gauge:
        return Gauge(f"stream_callout_{name}", meaning, labels, registry=self.registry)
