"""A run without state meets the alerts of the run before it, on a made-up clock."""

from datetime import UTC, datetime

import pytest
from stream_callout.connectors._monitoring.content import Scope
from stream_callout.connectors._monitoring.receivers import Firing
from stream_callout.connectors._monitoring.relearned import RelearnedAlerts

from tests.connectors.monitoring.events import alarm, ended, news_of, opened

START = 1_750_000_000


def firing(model, **labels):
    """It was last sent two minutes before the start."""
    times = (datetime.fromtimestamp(START - ago, UTC) for ago in (600, 120))
    return Firing({"model": model, "severity": "warning", **labels}, {}, *times)


def after_history(earlier, *news):
    alerts = RelearnedAlerts(Scope("server"), alert_from=START)
    alerts.recall(earlier, {"a"})
    alerts.observe(news, 0, START - 1)
    alerts.resume()
    return alerts


def labels(notices):
    return [notice.content.labels for notice in notices]


def test_alerts_keep_firing_during_the_history_but_not_those_of_other_queries():
    alerts, own = RelearnedAlerts(Scope("server"), alert_from=START), firing("a")
    alerts.recall([own, firing("another run's")], {"a"})
    for now in (0, 600):
        [notice] = alerts.due(now, may_lapse=False)
        assert (notice.content, notice.repeat, notice.ends_at > now + 60) == (
            own.content,
            True,
            True,
        )
    assert alerts.stop(601) == []


def test_an_alert_whose_incident_has_ended_meanwhile_is_left_to_lapse():
    history = opened(5, model="a", time=START - 90), ended(5, model="a", time=START - 90)
    assert after_history([firing("a")], *history).due(1) == []


def test_a_silence_goes_on_under_its_alert_and_resolves_when_the_series_returns():
    earlier = firing("gone", pattern="silent", severity="critical")
    silence = {"model": "gone", "pattern": "silent", "severity": "critical", "time": START - 900}
    alerts = after_history([earlier], opened(5, **silence))
    assert labels(alerts.due(1)) == [earlier.labels]
    alerts.observe([ended(5, "cleared", **silence)], 2, START + 60)
    assert [(one.content.labels, one.ending) for one in alerts.due(3)] == [
        (earlier.labels, "cleared")
    ]


def test_a_silence_that_is_noticed_after_the_start_pages_though_it_began_before():
    alerts = after_history([])
    alerts.observe([opened(5, pattern="silent", time=START - 120)], 0, START + 180)
    assert [notice.repeat for notice in alerts.due(1)] == [False]


@pytest.mark.parametrize(
    ("severity", "ago", "incident"),
    [("warning", 60, "old"), ("critical", 600, "old"), ("critical", 60, "5")],
)
def test_only_an_incident_that_has_become_critical_meanwhile_gets_a_new_alert(
    severity, ago, incident
):
    own = {"model": "a", "severity": severity}
    alerts = after_history([firing("a", incident="old")], opened(5, time=START - ago, **own))
    alerts.observe([news_of(alarm(6, time=START, **own), first=5, has_grown=True)], 1, START)
    assert [one["incident"] for one in labels(alerts.due(2))] == [incident]


def test_an_incident_from_before_the_start_tells_a_webhook_when_it_gets_worse():
    alerts = after_history([], opened(5, model="a", time=START - 60))
    alerts.observe([opened(9, first=5, model="a", time=START, severity="critical")], 1, START)
    [notice] = alerts.due(2)
    assert (notice.repeat, notice.content.labels["worsened_by"]) == (False, "9")


def test_two_open_incidents_of_one_model_both_go_on_under_their_alerts():
    earlier = [firing("a", incident="1"), firing("a", incident="2")]
    history = (opened(seq, model="a", time=START - 90) for seq in (5, 60))
    assert labels(after_history(earlier, *history).due(1)) == [one.labels for one in earlier]
