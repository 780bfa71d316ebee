"""The alerts of a run that keeps no state, and finds its open incidents again in the history."""

import logging
import math
from collections.abc import Container, Iterable

from msgspec import structs

from .._records.models.events import IncidentNews
from .alerts import Alert, Alerts
from .content import Scope
from .endpoint import UnavailableError
from .monitor import Monitor
from .notices import Content, Notice

_EARLIER = "earlier/"

_log = logging.getLogger("stream_callout")


class RelearnedAlerts(Alerts):
    """Labels are an alert's identity, but the same incident may get others from another history.

    So an incident goes on under the alert that Alertmanager still has for its model.
    """

    def recall(self, firing: Iterable[tuple[Content, float]], models: Container[object]) -> None:
        """Keep alerts firing while the history is learned. Other models may be another run's."""
        for index, (content, starts_at) in enumerate(firing):
            model = content.labels.get("model", "")
            alert = Alert(
                model=model,
                incident=None,
                seq=0,
                at=0,
                content=content,
                starts_at=starts_at,
                told_at=-math.inf,
            )
            if model in models or alert.is_silence:
                self._by_name[f"{_EARLIER}{index}"] = alert

    def resume(self) -> None:
        """The history is learned. An earlier alert whose incident is over will now lapse."""
        earlier = sorted(self._take_earlier(), key=lambda alert: alert.starts_at)
        latest = {(alert.model, alert.is_silence): alert for alert in earlier}
        gone = 0
        for alert in reversed(self._by_name.values()):
            if alert.held_since is None:
                continue
            before = latest.pop((alert.model, alert.is_silence), None)
            if before and (_is_critical(before) or not _is_critical(alert)):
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
        timed = (
            structs.replace(one, time=time) if one.alert and one.incident.is_silence else one
            for one in news
        )
        super().observe(timed, now)

    def stop(self, now: float) -> list[Notice]:
        self._take_earlier()
        return super().stop(now)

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


def _is_critical(alert: Alert) -> bool:
    return alert.content.labels.get("severity") == "critical"
