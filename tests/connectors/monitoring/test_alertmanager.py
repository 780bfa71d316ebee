"""Alerts as a real Alertmanager sees them."""

import time

import pytest
from stream_callout.connectors._monitoring import alerts, receivers
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorSettings

from tests.connectors.monitoring.events import ended, grown, opened
from tests.services.programs import eventually
from tests.services.prometheus import Alertmanager

pytestmark = pytest.mark.usefixtures("short_waits")


def watching(url, **settings):
    return Monitor(MonitorSettings(alertmanagers=(url,), **settings), stream="orders")


def commit(monitor, *news):
    monitor.alert(news)


def types(alertmanager):
    return [alert["labels"]["type"] for alert in alertmanager.firing()]


def test_an_alert_stays_the_same_while_its_incident_grows_and_ends_with_it(
    alertmanager, monkeypatch
):
    monkeypatch.setattr(alerts, "REPEAT_SECONDS", 0.1)
    with watching(alertmanager.url) as monitor:
        commit(monitor, opened(100))
        eventually(alertmanager.firing)
        commit(monitor, grown(100, 3))
        eventually(lambda: "3 outliers" in str(alertmanager.firing()))
        assert types(alertmanager) == ["global"]
        commit(monitor, ended(100, "cleared"))
        eventually(lambda: types(alertmanager) == [])


def test_an_old_record_fires_now_and_goes_on_firing_after_the_run(alertmanager):
    model = 'a "b" {{ .c }} <d>\n\u00e9'
    with watching(alertmanager.url) as monitor:
        commit(monitor, opened(7, time=1e9, model=model))
    [alert] = alertmanager.firing()
    assert alert["labels"]["model"] == model
    assert "amount is 900, expected 20" in alert["annotations"]["description"]


def test_a_replay_adds_no_second_alert(alertmanager):
    for url in (f"{alertmanager.url}/", f"{alertmanager.url}/api/v2/alerts"):
        with watching(url) as monitor:
            commit(monitor, opened(100), grown(100, 5), opened(len(url) * 100))
    assert sorted(types(alertmanager)) == ["collective", "global", "global"]


def test_an_incident_that_gets_worse_notifies_again(tmp_path, webhook):
    def notified():
        sent = [alert for body in webhook.accepted for alert in body["alerts"]]
        return {(one["labels"]["severity"], one["labels"]["pattern"]) for one in sent}

    with (
        Alertmanager().running(tmp_path, notifying=webhook.url) as alertmanager,
        watching(alertmanager.url) as monitor,
    ):
        commit(monitor, opened(7, severity="warning", pattern="run"))
        eventually(lambda: notified() == {("warning", "run")})
        commit(monitor, opened(8, first=7, severity="critical", pattern="run"))
        eventually(lambda: ("critical", "run") in notified())
        [alert] = alertmanager.firing()
    assert (alert["labels"]["incident"], alert["labels"]["worsened_by"]) == ("7", "8")


@pytest.mark.parametrize("ending", ["calm", "absorbed"])
def test_a_short_incident_notifies_before_it_resolves(tmp_path, webhook, monkeypatch, ending):
    monkeypatch.setattr(alerts, "SHORTEST_SECONDS", 3)
    with (
        Alertmanager().running(tmp_path, notifying=webhook.url) as alertmanager,
        watching(alertmanager.url) as monitor,
    ):
        commit(monitor, opened(100))
        eventually(alertmanager.firing)
        commit(monitor, ended(100, ending))
        eventually(lambda: not alertmanager.firing())
    assert webhook.accepted[0]["status"] == "firing"


def test_an_alert_resolves_when_its_records_stop(alertmanager):
    with watching(alertmanager.url, resolve_after=2) as monitor:
        commit(monitor, opened(7))
        eventually(alertmanager.firing)
        eventually(lambda: not alertmanager.firing())


def test_alerts_reach_an_alertmanager_that_starts_late_or_restarts(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(alerts, "REPEAT_SECONDS", 0.2)
    alertmanager = Alertmanager()
    with watching(alertmanager.url) as monitor:
        commit(monitor, opened(7))
        eventually(lambda: "is unavailable" in caplog.text)
        for _ in range(2):
            with alertmanager.running(tmp_path):
                eventually(lambda: types(alertmanager) == ["global"])


def test_an_alert_that_ended_during_an_outage_still_notifies(tmp_path, webhook, monkeypatch):
    monkeypatch.setattr(receivers, "LATE_SECONDS", 0.5)
    alertmanager = Alertmanager()
    with watching(alertmanager.url, resolve_after=0.1) as monitor:
        commit(monitor, opened(7))
        time.sleep(0.6)
        with alertmanager.running(tmp_path, notifying=webhook.url):
            [notification] = eventually(lambda: webhook.accepted)
    [alert] = notification["alerts"]
    assert (alert["status"], alert["labels"]["seq"]) == ("firing", "7")
