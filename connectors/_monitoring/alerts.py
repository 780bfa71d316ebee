"""An alert for each incident: it fires when that opens, and resolves when that ends."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Mapping

from msgspec import Struct, structs

from .._records.models.events import IncidentNews, SourcedIncident
from .._records.models.heartbeat import LONGEST_SILENCE_SECONDS
from .._records.values.wording import is_date
from .content import Scope, description_of, feature_of, labels_of, title_of
from .notices import Content, Ending, Notice

MAX_OPEN_ALERTS = 10_000
# A burst's first record is global until its peers arrive, and labels cannot change once sent.
SETTLE_SECONDS = 1.0
# Alertmanager forgets its alerts when it restarts.
REPEAT_SECONDS = 60.0
# A model's records have stopped after this long, or after so many of its steps if that is longer.
QUIET_SECONDS, QUIET_STEPS = 300.0, 5
# A fast stream ends an incident in a moment, and Alertmanager tells nobody of an alert that
# resolves within its group_wait, 30 s by default.
SHORTEST_SECONDS = 60.0

_log = logging.getLogger("stream_callout")


def is_history(time: float | None, alert_from: float) -> bool:
    """Times that count from a start of their own cannot be compared with a date. Those page."""
    if time is None or time >= alert_from:
        return False
    return time == -math.inf or is_date(time) or not is_date(alert_from)


class Alert(Struct, kw_only=True):
    """`ends_at` is when it resolves if nothing more is heard. Times are the wall clock's.

    Attributes
    ----------
    incident
        The incident's id, or None for an alert that format 2 has stored.
    seq, time, feature, at
        Of the record that alerted, and the seq of the newest one then.
    held_since
        While it is before `--alert-from`, the records' time of its latest outlier.
    """

    model: str
    incident: int | None
    seq: int
    time: float | None = None
    feature: str | None = None
    at: int
    worsened_by: int | None = None
    content: Content
    starts_at: float
    ends_at: float = 0.0
    told_at: float | None = None
    held_since: float | None = None

    @property
    def is_silence(self) -> bool:
        return self.content.labels.get("pattern") == "silent"


class Alerts:
    """The open alerts of one file or partition. News goes in, and notices come out of `due`.

    An incident that gets worse after it was told gives way to a new alert, since receivers pass on
    only what is new.
    """

    def __init__(
        self, scope: Scope, resolve_after: float | None = None, alert_from: float = -math.inf
    ) -> None:
        self.alert_from = alert_from
        self._scope = scope
        self._level = logging.INFO  # For the first incident of the history only.
        self._resolve_after = resolve_after
        self._horizon = resolve_after or QUIET_SECONDS
        self._repeat_after = min(REPEAT_SECONDS, self._horizon)
        self._by_name: dict[str, Alert] = {}
        self._of_format_2: list[str] = []
        self._notices: list[Notice] = []
        self._lingering: deque[Notice] = deque(maxlen=MAX_OPEN_ALERTS)
        self._changes: dict[str, Alert | None] = {}

    def __len__(self) -> int:
        return sum(alert.held_since is None for alert in self._by_name.values())

    def adopt(self, alerts: Mapping[str, Alert]) -> None:
        """Go on with the alerts that an earlier owner left open, even if it had other inputs."""
        self._by_name = dict(sorted(alerts.items(), key=lambda item: item[1].starts_at))
        self._of_format_2 = [name for name, one in self._by_name.items() if one.incident is None]

    def take_changes(self) -> dict[str, Alert | None]:
        """Return the alerts that have changed since the last call. None is one that is gone."""
        changes, self._changes = self._changes, {}
        return changes

    def observe(self, news: Iterable[IncidentNews], now: float, time: float = math.nan) -> None:
        """`time` is how far the records' own times have come."""
        for one in news:
            self._follow(one, now)
        if time >= self.alert_from > -math.inf:
            for name, alert in self._by_name.items():
                since = -math.inf if alert.held_since is None else alert.held_since
                if alert.is_silence and time - since < LONGEST_SILENCE_SECONDS:
                    alert.held_since, alert.starts_at, self._changes[name] = None, now, alert

    def due(self, now: float, *, may_lapse: bool = True) -> list[Notice]:
        """Let time pass, and hand over the notices since the last call."""
        for name, alert in list(self._by_name.items()):
            if may_lapse and now >= alert.ends_at:
                self._resolve(name, Ending.EXPIRED if alert.is_silence else Ending.CALM, now)
            elif alert.told_at is None:
                if now >= alert.starts_at + SETTLE_SECONDS:
                    self._tell(name, now)
            elif now >= alert.told_at + self._repeat_after:
                self._tell(name, now)
        while self._lingering and self._lingering[0].ends_at <= now:
            self._notices.append(self._lingering.popleft())
        notices, self._notices = self._notices, []
        return notices

    def tell_new(self, now: float) -> None:
        """Stop waiting for new alerts to settle."""
        for name, alert in self._by_name.items():
            if alert.told_at is None:
                self._tell(name, now)

    def stop(self, now: float) -> list[Notice]:
        """Hand over the last notices. Open alerts end when they would have, with no more news."""
        for name in list(self._by_name):
            self._resolve(name, Ending.STOPPED, now)
        return self.due(now)

    def _follow(self, news: IncidentNews, now: float) -> None:
        incident = news.incident
        name = self._name_of(incident)
        alert, worsened_by = self._by_name.get(name), None
        if alert and news.alert and alert.told_at is not None and incident.at > alert.at:
            self._resolve(name, Ending.WORSENED, now)
            alert, name, worsened_by = None, self._name_of(incident), news.alert.seq
        if alert is None and not (news.alert or news.has_grown):
            return
        alert = alert or self._open(name, news, worsened_by, now)
        self._describe(alert, news)
        self._changes[name] = alert
        if alert.held_since is not None:
            alert.held_since = news.time if is_history(news.time, self.alert_from) else None
            alert.starts_at = now
        if incident.ending:
            self._resolve(name, Ending(incident.ending), now)
        elif alert.is_silence:
            alert.ends_at = alert.starts_at + LONGEST_SILENCE_SECONDS
        elif self._resolve_after is None:
            alert.ends_at = now + max(QUIET_SECONDS, QUIET_STEPS * max(news.step, news.pause))
        elif news.alert or news.has_grown:
            alert.ends_at = now + self._resolve_after

    def _name_of(self, incident: SourcedIncident) -> str:
        """An alert of format 2 is taken for that of an incident that had begun by then."""
        self._of_format_2 = [name for name in self._of_format_2 if name in self._by_name]
        for name in reversed(self._of_format_2):
            alert = self._by_name[name]
            is_alike = (alert.model, alert.is_silence) == (incident.model, incident.is_silence)
            if is_alike and incident.id <= alert.at:
                return name
        return f"incident/{incident.id}/{incident.model}"

    def _open(self, name: str, news: IncidentNews, worsened_by: int | None, now: float) -> Alert:
        if len(self._by_name) >= MAX_OPEN_ALERTS:
            self._resolve(next(iter(self._by_name)), Ending.DISPLACED, now)
        incident, event = news.incident, news.alert or news.incident.worst
        self._by_name[name] = Alert(
            model=incident.model,
            incident=incident.id,
            seq=event.seq,
            time=news.time,
            feature=feature_of(event),
            at=incident.at,
            worsened_by=worsened_by,
            content=Content({}, "", "", event.to_json()),
            starts_at=now,
            held_since=None if worsened_by is not None else -math.inf,
        )
        return self._by_name[name]

    def _describe(self, alert: Alert, news: IncidentNews) -> None:
        incident, content = news.incident, alert.content
        labels = content.labels
        if alert.told_at is None:
            opened_by = alert.seq, alert.time, alert.feature
            labels = labels_of(news, self._scope, *opened_by, alert.worsened_by)
        words = title_of(incident, self._scope), description_of(incident)
        alert.content = Content(labels, *words, content.event, incident.to_json())

    def _tell(self, name: str, now: float) -> None:
        alert = self._by_name[name]
        if alert.held_since is not None:
            return
        # The slack keeps the alert firing until the next repeat, should the incident go on.
        ends_at = min(max(now, alert.ends_at), now + self._horizon) + 2 * self._repeat_after
        is_repeat = alert.told_at is not None
        self._notices.append(Notice(alert.content, alert.starts_at, ends_at, None, is_repeat, now))
        if not is_repeat:
            self._changes[name] = alert
        alert.told_at = now

    def _resolve(self, name: str, ending: Ending, now: float) -> None:
        alert, self._changes[name] = self._by_name.pop(name), None
        if alert.held_since is not None:
            _log.log(self._level, "before --alert-from, so not sent: %s", alert.content.summary)
            self._level = logging.DEBUG
            return
        ends_at = max(now, alert.starts_at)
        if ending is Ending.STOPPED:
            ends_at = now + self._horizon
        elif ending in (Ending.CALM, Ending.ABSORBED):
            ends_at = max(now, alert.starts_at + min(SHORTEST_SECONDS, self._horizon))
        notice = Notice(alert.content, alert.starts_at, ends_at, ending, False, now)
        if alert.told_at is None:
            self._notices.append(structs.replace(notice, ending=None))
        self._notices.append(notice)
        if ends_at > now and alert.told_at is not None:
            # Alertmanager keeps the later of two ends that are to come, so it must be told again.
            self._lingering.append(structs.replace(notice, repeat=True))
