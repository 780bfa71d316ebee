"""Alerts as a real Alertmanager sees them."""

import time

import pytest
from stream_callout.connectors._monitoring import alerts, receivers
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorSettings

from tests.connectors.monitoring.events import alarm, burst, member
from tests.services.programs import eventually
from tests.services.prometheus import Alertmanager

pytestmark = pytest.mark.usefixtures("short_waits")


def watching(url, **settings):
    return Monitor(MonitorSettings(alertmanagers=(url,), **settings), stream="orders")


def commit(monitor, *events):
    monitor.committed(events, records=len(events), rejected=0, latency=0.0)


def types(alertmanager):
    return [alert["labels"]["type"] for alert in alertmanager.firing()]


def test_an_alert_follows_its_record_into_a_micro_cluster_and_out(alertmanager):
    first, *rest = burst(100, 3)
    with watching(alertmanager.url) as monitor:
        commit(monitor, first)
        eventually(lambda: types(alertmanager) == ["global"])
        commit(monitor, *rest)
        eventually(lambda: types(alertmanager) == ["collective"])
        commit(monitor, *(member("cleared", seq, 100, 3) for seq in (100, 101, 102)))
        eventually(lambda: types(alertmanager) == [])


def test_an_old_record_fires_now_and_goes_on_firing_after_the_run(alertmanager):
    model = 'a "b" {{ .c }} <d>\n\u00e9'
    with watching(alertmanager.url) as monitor:
        commit(monitor, alarm(7, time=1e9, model=model))
    [alert] = alertmanager.firing()
    assert alert["labels"]["model"] == model
    assert "amount is 900, expected 20" in alert["annotations"]["description"]


def test_a_replay_adds_no_second_alert(alertmanager):
    for url in (f"{alertmanager.url}/", f"{alertmanager.url}/api/v2/alerts"):
        with watching(url) as monitor:
            commit(monitor, *burst(100, 5), alarm(len(url) * 100))
    assert sorted(types(alertmanager)) == ["collective", "global", "global"]


def test_an_incident_that_gets_worse_notifies_again(tmp_path, webhook):
    def notified():
        sent = [alert for body in webhook.accepted for alert in body["alerts"]]
        return {(one["labels"]["severity"], one["labels"]["pattern"]) for one in sent}

    with (
        Alertmanager().running(tmp_path, notifying=webhook.url) as alertmanager,
        watching(alertmanager.url) as monitor,
    ):
        commit(monitor, member("raised", 7, 7, 3, alert=True, severity="warning", pattern="run"))
        eventually(lambda: notified() == {("warning", "run")})
        commit(monitor, member("raised", 8, 7, 4, alert=True, severity="critical", pattern="run"))
        eventually(lambda: ("critical", "run") in notified())
        [alert] = alertmanager.firing()
    assert (alert["labels"]["cluster"], alert["labels"]["worsened_by"]) == ("7", "8")


def test_an_alert_resolves_when_absorbed(alertmanager, monkeypatch):
    monkeypatch.setattr(alerts, "SHORTEST_ABSORBED_SECONDS", 0)
    with watching(alertmanager.url) as monitor:
        commit(monitor, *burst(100, 5))
        eventually(alertmanager.firing)
        commit(monitor, member("absorbed", 104, 100, 5))
        eventually(lambda: not alertmanager.firing())


def test_an_alert_resolves_when_calm(alertmanager):
    with watching(alertmanager.url, resolve_after=2) as monitor:
        commit(monitor, alarm(7))
        eventually(alertmanager.firing)
        eventually(lambda: not alertmanager.firing())


def test_alerts_reach_an_alertmanager_that_starts_late_or_restarts(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(alerts, "REPEAT_SECONDS", 0.2)
    alertmanager = Alertmanager()
    with watching(alertmanager.url) as monitor:
        commit(monitor, alarm(7))
        eventually(lambda: "is unavailable" in caplog.text)
        for _ in range(2):
            with alertmanager.running(tmp_path):
                eventually(lambda: types(alertmanager) == ["global"])


def test_an_alert_that_ended_during_an_outage_still_notifies(tmp_path, webhook, monkeypatch):
    monkeypatch.setattr(receivers, "LATE_SECONDS", 0.5)
    alertmanager = Alertmanager()
    with watching(alertmanager.url, resolve_after=0.1) as monitor:
        commit(monitor, alarm(7))
        time.sleep(0.6)
        with alertmanager.running(tmp_path, notifying=webhook.url):
            [notification] = eventually(lambda: webhook.accepted)
    [alert] = notification["alerts"]
    assert (alert["status"], alert["labels"]["seq"]) == ("firing", "7")
