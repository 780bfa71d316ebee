"""The alerts of a run that keeps no state, and finds its open incidents again in the history."""

import logging
import math
from collections import defaultdict
from collections.abc import Container, Iterable

from msgspec import structs

from .._records.models.events import IncidentNews
from .alerts import Alert, Alerts
from .content import Scope
from .endpoint import UnavailableError
from .monitor import Monitor
from .notices import Notice
from .receivers import Firing

_EARLIER = "earlier/"
# A run that sends an alert has judged all records but those of so many last seconds.
_UNSEEN_SECONDS = 30.0

_log = logging.getLogger("stream_callout")


class RelearnedAlerts(Alerts):
    """Labels are an alert's identity, but the same incident may get others from another history.

    So an incident goes on under the alert that Alertmanager still has for its model.
    """

    def __init__(
        self, scope: Scope, resolve_after: float | None = None, alert_from: float = -math.inf
    ) -> None:
        super().__init__(scope, resolve_after, alert_from)
        self._critical_at: dict[str, float] = {}  # By model, of its latest critical alert.

    def recall(self, firing: Iterable[Firing], models: Container[object]) -> None:
        """Keep alerts firing while the history is learned. Other models may be another run's."""
        for index, one in enumerate(firing):
            alert = Alert(
                model=one.labels.get("model", ""),
                incident=None,
                seq=0,
                time=one.updated_at.timestamp() - _UNSEEN_SECONDS,
                at=0,
                content=one.content,
                starts_at=one.starts_at.timestamp(),
                told_at=-math.inf,
            )
            if alert.model in models or alert.is_silence:
                self._by_name[f"{_EARLIER}{index}"] = alert

    def resume(self) -> None:
        """The history is learned. An earlier alert whose incident is over will now lapse."""
        earlier = defaultdict(list)  # A limit may hold one incident open beside another.
        for alert in sorted(self._take_earlier(), key=lambda alert: alert.starts_at):
            earlier[alert.model, alert.is_silence].append(alert)
        gone = 0
        for alert in reversed(self._by_name.values()):
            if alert.held_since is None:
                continue
            alike = earlier[alert.model, alert.is_silence]
            before = alike.pop() if alike else None
            if before and not self._has_become_critical(before):
                alert.content = structs.replace(alert.content, labels=before.content.labels)
                alert.starts_at, alert.held_since = before.starts_at, None
            elif alert.is_silence:
                gone += 1
            else:
                _log.info("open since before the start: %s", alert.content.summary)
            # A webhook cannot be asked what it has had, and gets no repeats.
            alert.told_at = -math.inf
        if gone:
            _log.info("series that fell silent before the start, and do not page: %d", gone)

    def observe(self, news: Iterable[IncidentNews], now: float, time: float = math.nan) -> None:
        """A silence counts from when it is noticed. Many a series of the history is long gone."""
        for one in news:
            if one.alert and one.incident.is_silence:
                one = structs.replace(one, time=time)
            elif one.alert and one.alert.severity == "critical" and one.time is not None:
                self._critical_at[one.incident.model] = one.time
            self._follow(one, now)

    def stop(self, now: float) -> list[Notice]:
        self._take_earlier()
        return super().stop(now)

    def _has_become_critical(self, before: Alert) -> bool:
        """Only by a new record: one that was judged before may be graded otherwise this time."""
        is_new = self._critical_at.get(before.model, -math.inf) > (before.time or 0.0)
        return is_new and before.content.labels.get("severity") != "critical"

    def _take_earlier(self) -> list[Alert]:
        return [self._by_name.pop(n) for n in list(self._by_name) if n.startswith(_EARLIER)]


class RelearningMonitor(Monitor):
    """Call `recall_alerts` before the history is learned, and `resume_alerts` after it."""

    _alerts: RelearnedAlerts

    def recall_alerts(self, stream: str, models: Container[object]) -> None:
        """Ask the receivers what an earlier run has left firing."""
        firing = []
        for receiver in self._receivers:
            try:
                firing += receiver.firing(stream)
            except UnavailableError as error:
                _log.warning(
                    "%s cannot say which alerts it has (%s), so an open incident may page again",
                    receiver.endpoint.origin,
                    error,
                )
        with self._alerts_lock:
            self._alerts.recall(firing, models)

    def resume_alerts(self) -> None:
        with self._alerts_lock:
            self._alerts.resume()

    def _new_alerts(self, scope: Scope) -> Alerts:
        return RelearnedAlerts(scope, self._settings.resolve_after, self.alert_from)

    def _may_lapse(self) -> bool:
        """Records that are only delayed must not end an alert, which would then page again."""
        return self._health.ready
