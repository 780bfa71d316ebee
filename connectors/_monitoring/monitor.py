"""The one object through which a runner reports: metrics, probes and alerts."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from threading import Event, Lock, Thread
from typing import Self

from .._records.models.events import IncidentNews, SourcedEvent
from .._records.models.usage import Usage
from .._records.pipeline import Pipeline
from .alerts import Alerts
from .bands import BandGauges
from .content import Scope
from .ledger import Ledger
from .metrics import Metrics
from .notices import Notice
from .outbox import Outbox, Parcel
from .receivers import Alertmanager, Webhook
from .server import Health, MetricsServer
from .settings import MonitorSettings

TICK_SECONDS = 0.25
# How long a slow receiver may hold up the end of a run.
DRAIN_SECONDS = 10.0


class Monitor:
    """Serves metrics and delivers alerts for as long as its `with` block lasts.

    `stream` names the input in alerts. Only `drain` waits for the network.
    """

    def __init__(self, settings: MonitorSettings, *, stream: str) -> None:
        self._settings = settings
        self._receivers = [
            *map(Alertmanager, settings.alertmanagers),
            *map(Webhook, settings.webhooks),
        ]
        self._metrics = Metrics()
        self._health = Health()
        self.has_bands, self._bands = settings.bands, None
        if settings.bands and settings.metrics_port is not None:
            self._bands = BandGauges(settings.max_bands, lambda: self._health.ready)
            self._metrics.registry.register(self._bands)
        given = -math.inf if settings.alert_from is None else settings.alert_from
        self.alert_from = time.time() if given == "now" else given
        self._alerts = self._new_alerts(Scope(stream))
        self._firing_in_ledgers = 0
        self._alerts_lock = Lock()
        self._outboxes: list[Outbox] = []
        self._stopping = Event()
        self._clock = Thread(target=self._keep_time, name="alerts", daemon=True)
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        host, port = self._settings.metrics_host, self._settings.metrics_port
        if port is not None:
            server = MetricsServer(host, port, self._metrics.registry, self._health)
            self._cleanup.callback(server.close)
        if self._receivers:
            self._outboxes = [Outbox(receiver, self._metrics) for receiver in self._receivers]
            self._clock.start()
            self._cleanup.callback(self._stop_alerting)
        return self

    def __exit__(self, *exception: object) -> None:
        self.set_ready(False)
        self._cleanup.close()

    def alert(self, news: Sequence[IncidentNews], records_time: float = math.nan) -> None:
        """Pass on the news of incidents, for a runner that keeps no ledgers."""
        if self._outboxes:
            with self._alerts_lock:
                self._alerts.observe(news, time.time(), records_time)

    def count(
        self, events: Sequence[SourcedEvent], *, records: int, rejected: int, latency: float
    ) -> None:
        """Count a batch whose output can no longer be taken back."""
        self._metrics.records.inc(records)
        self._metrics.rejected.inc(rejected)
        if records or rejected:
            self._metrics.latency.observe(latency)
        for labels, count in Counter((event.action, event.type) for event in events).items():
            self._metrics.events.labels(*labels).inc(count)
        for event in events:
            if event.alert:
                self._metrics.alerts.labels(event.severity or "warning").inc()

    def count_snapshot(self, seconds: float) -> None:
        self._metrics.snapshots.observe(seconds)

    def open_ledger(self, stream: str, partition: int | None, stored: dict[str, bytes]) -> Ledger:
        """Take over a partition's alerts. Without a receiver they stay as they were stored."""
        stored = stored if self._outboxes else {}
        ledger = Ledger(self._new_alerts(Scope(stream, partition)), self._outboxes, stored)
        if self._settings.alert_from == "now":
            ledger.keep_first_start(stored)
        return ledger

    def drain(self) -> None:
        """Give the receivers that answer some time to take what waits for them."""
        deadline = time.monotonic() + DRAIN_SECONDS
        for outbox in self._outboxes:
            outbox.drain(max(0.0, deadline - time.monotonic()))

    def set_firing(self, count: int) -> None:
        """Report how many alerts are open in ledgers."""
        self._firing_in_ledgers = count

    def set_models(self, usages: Sequence[Usage]) -> None:
        """Report on the models of all pipelines."""
        self._metrics.models.set(sum(one.models for one in usages))
        self._metrics.refinement.follow(sum(one.refinement_seconds for one in usages))
        self._metrics.failed_fits.follow(sum(one.failed_fits for one in usages))
        self._metrics.model_failures.follow(sum(one.failures for one in usages))

    def set_bands(self, pipelines: Iterable[Pipeline]) -> None:
        if self._bands:
            self._bands.show(dict(item for one in pipelines for item in one.latest().items()))

    def set_lag(self, lag: Mapping[tuple[str, int], int]) -> None:
        """Report the records left to read in each (topic, partition) that this worker owns."""
        self._metrics.lag.show(lag)

    def set_offsets(self, offsets: Mapping[tuple[str, int], int]) -> None:
        """Report the committed offset in each (topic, partition) of the input that it owns."""
        self._metrics.offsets.show(offsets)

    def set_ready(self, ready: bool) -> None:
        self._health.ready = ready
        self._metrics.ready.set(ready)

    def heartbeat(self) -> None:
        """Say that the main loop turns. From the first call on, liveness depends on it."""
        self._health.last_heartbeat = time.monotonic()

    def _new_alerts(self, scope: Scope) -> Alerts:
        return Alerts(scope, self._settings.resolve_after, self.alert_from)

    def _may_lapse(self) -> bool:
        return True

    def _keep_time(self) -> None:
        while not self._stopping.wait(TICK_SECONDS):
            with self._alerts_lock:
                notices = self._alerts.due(time.time(), may_lapse=self._may_lapse())
                self._metrics.alerts_firing.set(len(self._alerts) + self._firing_in_ledgers)
                self._alerts.take_changes()  # Nobody stores these alerts.
            self._post(notices)

    def _post(self, notices: list[Notice]) -> None:
        for outbox in self._outboxes:
            outbox.put(map(Parcel, notices))

    def _stop_alerting(self) -> None:
        self._stopping.set()
        self._clock.join()
        self._post(self._alerts.stop(time.time()))
        deadline = time.monotonic() + DRAIN_SECONDS
        for outbox in self._outboxes:
            outbox.close(max(0.0, deadline - time.monotonic()))
