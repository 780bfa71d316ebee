"""The Prometheus metrics. No label here takes its value from a record, so they are few."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    Summary,
)

from stream_callout import Action, OutlierType
from stream_callout._events import Severity

_LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class ByPartition:
    """A gauge for the partitions that a worker owns now, and for no others."""

    def __init__(self, name: str, meaning: str, registry: CollectorRegistry) -> None:
        self._gauge = Gauge(name, meaning, ["topic", "partition"], registry=registry)
        self._shown: set[tuple[str, int]] = set()

    def show(self, values: Mapping[tuple[str, int], int]) -> None:
        for partition in self._shown - values.keys():
            self._gauge.remove(*partition)
        for partition, value in values.items():
            self._gauge.labels(*partition).set(value)
        self._shown = set(values)


class RunningTotal:
    """A counter for a total that falls when a partition takes its share away."""

    def __init__(self, counter: Counter) -> None:
        self._counter = counter
        self._seen = 0.0

    def follow(self, total: float) -> None:
        self._counter.inc(max(0.0, total - self._seen))
        self._seen = total


class Metrics:
    """One process's metrics, in a registry of their own."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)

        self.records = self._counter("records", "Records that reached a model.")
        self.rejected = self._counter("rejected_records", "Records that could not be used.")
        self.events = self._counter("events", "Outlier events.", ["action", "type"])
        self.alerts = self._counter("alerts", "Events that alert.", ["severity"])
        self.latency = Histogram(
            "stream_callout_latency_seconds",
            "From reading a batch's oldest record to committing its events.",
            buckets=_LATENCY_BUCKETS,
            registry=self.registry,
        )
        self.models = self._gauge("models", "Models held.")
        self.ready = self._gauge("ready", "1 when ready for records, else 0.")
        self.refinement = self._total("refinement_seconds", "Time spent refining trees.")
        self.model_failures = self._total("model_failures", "Models that failed and were replaced.")
        self.failed_fits = self._total("failed_fits", "Fits of a series that could not be made.")
        self.lag = ByPartition("stream_callout_lag_records", "Records not yet read.", self.registry)
        self.offsets = ByPartition(
            "stream_callout_input_offset", "The committed offset.", self.registry
        )
        self.snapshots = Summary(
            "stream_callout_snapshot_seconds",
            "Time in which a worker saves a partition, and reads nothing.",
            registry=self.registry,
        )

        by_receiver = ["receiver"]
        self.alerts_firing = self._gauge("alerts_firing", "Alerts that have not resolved.")
        self.queued = self._gauge("notices_queued", "Alert notices waiting.", by_receiver)
        self.sent = self._counter("notices_sent", "Alert notices delivered.", by_receiver)
        self.dropped = self._counter("notices_dropped", "Alert notices given up.", by_receiver)
        self.retries = self._counter("delivery_retries", "Requests that failed.", by_receiver)

        # A series that appears with its first event has no increase for a rule to see.
        for action, type_ in product(Action, OutlierType):
            self.events.labels(action, type_)
        for severity in get_args(Severity):
            self.alerts.labels(severity)

    def _total(self, name: str, meaning: str) -> RunningTotal:
        return RunningTotal(self._counter(name, meaning))

    def _counter(self, name: str, meaning: str, labels: Iterable[str] = ()) -> Counter:
        return Counter(f"stream_callout_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, labels: Iterable[str] = ()) -> Gauge:
        return Gauge(f"stream_callout_{name}", meaning, labels, registry=self.registry)
