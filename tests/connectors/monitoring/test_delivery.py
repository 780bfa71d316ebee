import json
import time
from base64 import b64encode
from email.utils import formatdate

import pytest
from msgspec import structs
from stream_callout.connectors._monitoring import endpoint, monitor, outbox
from stream_callout.connectors._monitoring.alerts import Alerts
from stream_callout.connectors._monitoring.content import Scope
from stream_callout.connectors._monitoring.metrics import Metrics
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.outbox import Outbox, Parcel
from stream_callout.connectors._monitoring.receivers import Alertmanager, Webhook
from stream_callout.connectors._monitoring.settings import MonitorError, MonitorSettings

from tests.connectors.monitoring.events import alarm, ended, grown, opened
from tests.services.programs import eventually

pytestmark = pytest.mark.usefixtures("short_waits")


def watching(*urls):
    return Monitor(MonitorSettings(webhooks=urls), stream="orders")


def commit(monitor, *news):
    monitor.alert(news)


def firing(*seqs):
    alerts = Alerts(Scope("orders"))
    alerts.observe(map(opened, seqs), 0)
    return list(map(Parcel, alerts.due(1)))


def count(metrics, name, receiver="webhook"):
    return metrics.registry.get_sample_value(f"stream_callout_{name}", {"receiver": receiver})


def seqs(webhook):
    return [body["event"]["seq"] for body in webhook.accepted]


def test_a_webhook_hears_of_an_alert_and_of_its_end(webhook):
    with watching(webhook.url) as watcher:
        commit(watcher, opened(7))
        eventually(lambda: webhook.accepted)
        commit(watcher, ended(7, "cleared"))
    fired, resolved = webhook.accepted
    assert fired == {
        "version": 1,
        "status": "firing",
        "reason": None,
        "labels": {
            "alertname": "StreamOutlier",
            "stream": "orders",
            "model": "default",
            "type": "global",
            "severity": "warning",
            "feature": "amount",
            "seq": "7",
            "incident": "7",
        },
        "summary": "orders: amount is 900, expected 20 (partition 0 offset 7)",
        "description": "Record order-7 (orders partition 0 offset 7), score 9: amount is 900, "
        "expected 20; nearest normal record: order-1, at distance 12.5. The incident is global, "
        "with 1 outlier.",
        "starts_at": fired["starts_at"],
        "ends_at": None,
        "event": json.loads(alarm(7).to_json()),
        "incident": json.loads(opened(7).incident.to_json()),
    }
    ending = {"status": "resolved", "reason": "cleared", "ends_at": resolved["ends_at"]}
    assert resolved == fired | ending | {"incident": resolved["incident"]}
    assert resolved["incident"]["ending"] == "cleared"
    assert resolved["ends_at"] > resolved["starts_at"]


def test_alerts_still_waiting_at_the_end_are_delivered(webhook):
    with watching(webhook.url) as watcher:
        commit(watcher, opened(100), grown(100, 20))
    assert [(body["incident"]["outliers"], body["reason"]) for body in webhook.accepted] == [
        (20, None),
        (20, "stopped"),
    ]


def test_control_characters_in_an_id_are_spelt_out(webhook):
    with watching(webhook.url) as watcher:
        commit(watcher, opened(7, id="a\nb\x1b[2J"))
    assert webhook.accepted[0]["description"].startswith(r"Record a\nb\x1b[2J (")


def test_failed_requests_are_retried_in_order(webhook):
    webhook.statuses = [503, 429, 200, 500]
    metrics = Metrics()
    box = Outbox(Webhook(webhook.url), metrics)
    box.put(firing(1, 2, 3))
    eventually(lambda: count(metrics, "notices_sent_total") == 3)
    box.close(10)
    assert seqs(webhook) == [1, 2, 3]
    assert count(metrics, "delivery_retries_total") == 3


def test_the_wait_between_retries_doubles_up_to_a_limit(webhook, monkeypatch):
    monkeypatch.setattr(outbox.random, "uniform", lambda low, high: high)
    webhook.statuses = [503] * 6 + [200, 503]
    box, waits = Outbox(Webhook(webhook.url), Metrics()), []
    monkeypatch.setattr(box._closing, "wait", waits.append)
    box.put(firing(1, 2))
    eventually(lambda: len(webhook.accepted) == 2)
    box.close(10)
    assert waits == [0.01, 0.02, 0.04, 0.08, 0.1, 0.1, 0.01]


@pytest.mark.parametrize(
    ("asked", "least", "most"),
    [
        (lambda: "7", 7, 7),
        (lambda: formatdate(time.time() + 100, usegmt=True), 60, 100),
        (lambda: "9" * 400, 300, 300),
        (lambda: "soon", 0, 0.01),
    ],
)
def test_retry_after_is_heeded_within_reason(webhook, monkeypatch, asked, least, most):
    webhook.statuses, webhook.headers = [429], {"Retry-After": asked()}
    box, waits = Outbox(Webhook(webhook.url), Metrics()), []
    monkeypatch.setattr(box._closing, "wait", waits.append)
    box.put(firing(1))
    eventually(lambda: webhook.accepted)
    box.close(10)
    [wait] = waits
    assert least <= wait <= most


def test_a_token_alone_is_a_user_without_a_password(webhook):
    with watching(webhook.url.replace("//", "//token@")) as watcher:
        commit(watcher, opened(1))
    assert webhook.requests[0][1]["Authorization"] == f"Basic {b64encode(b'token:').decode()}"


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_refused_notice_is_counted_and_does_not_block_the_next(webhook, status, caplog):
    webhook.statuses = [status]
    metrics = Metrics()
    box = Outbox(Webhook(webhook.url), metrics)
    box.put(firing(1, 2))
    box.close(10)
    assert seqs(webhook) == [2]
    assert count(metrics, "notices_dropped_total") == 1
    assert f"HTTP status {status}" in caplog.text


@pytest.mark.parametrize("status", [302, 401, 403, 404])
def test_a_notice_is_kept_while_the_receiver_will_not_have_us(webhook, status, caplog):
    webhook.statuses = [status] * 3
    with watching(webhook.url) as watcher:
        commit(watcher, opened(1))
        eventually(lambda: webhook.accepted)
    assert webhook.accepted[0]["status"] == "firing"
    assert f"(HTTP status {status}); its alerts are kept, and tried again" in caplog.text


def test_a_full_queue_drops_the_oldest_and_counts_them(webhook):
    metrics = Metrics()
    box = Outbox(Webhook(webhook.url), metrics, capacity=3)
    box.put(firing(*range(10)))
    box.close(10)
    assert seqs(webhook) == [7, 8, 9]
    assert count(metrics, "notices_dropped_total") == 7
    assert count(metrics, "notices_queued") == 0


def test_repeats_do_not_pile_up_while_alertmanager_is_down(dead_address):
    metrics = Metrics()
    box = Outbox(Alertmanager(f"http://{dead_address}"), metrics)
    [(notice, _, _)] = firing(1)
    box.put(Parcel(structs.replace(notice, repeat=True, ends_at=end)) for end in range(100, 200))
    assert count(metrics, "notices_queued", "alertmanager") == 1
    box.close(10)


def test_a_request_that_hangs_times_out_and_is_repeated(webhook, monkeypatch):
    monkeypatch.setattr(endpoint, "TIMEOUT_SECONDS", 0.1)
    webhook.awake.clear()
    with watching(webhook.url) as watcher:
        commit(watcher, opened(1))
        eventually(lambda: len(webhook.requests) >= 2)


def test_a_hung_receiver_holds_up_neither_the_stream_nor_another_receiver(
    webhook, monkeypatch, caplog
):
    monkeypatch.setattr(monitor, "DRAIN_SECONDS", 0.2)
    monkeypatch.setattr(endpoint, "TIMEOUT_SECONDS", 3600)
    with type(webhook)() as hung:
        hung.awake.clear()
        with watching(hung.url, webhook.url) as watcher:
            commit(watcher, opened(0))
            eventually(lambda: hung.requests)
            for seq in range(100, 1000, 100):
                commit(watcher, opened(seq))
            eventually(lambda: len(webhook.accepted) == 10)
        assert hung.accepted == []
    assert f"webhook {hung.url}: alert notices not delivered: 20" in caplog.text


def test_a_password_is_sent_as_basic_authentication_and_no_secret_is_logged(webhook, caplog):
    webhook.statuses = [503, 403]
    url = webhook.url.replace("//", "//me:p%40ss-secret@") + "/hook/secret?token=secret"
    with watching(url) as watcher:
        commit(watcher, opened(1))
        eventually(lambda: webhook.accepted)
    path, headers = webhook.requests[0]
    assert path == "/hook/secret?token=secret"
    assert headers["Authorization"] == f"Basic {b64encode(b'me:p@ss-secret').decode()}"
    assert webhook.url in caplog.text
    assert "secret" not in caplog.text + repr(MonitorSettings(webhooks=(url,)))


@pytest.mark.parametrize(
    "url",
    [
        "127.0.0.1:9093/secret",
        "ftp://127.0.0.1/secret",
        "http:///secret",
        "http://127.0.0.1:secret",
        "http://127..1/secret",
        "http://127.0.0.1/a secret",
        "http://127.0.0.1/secret\n",
    ],
)
def test_a_bad_url_is_refused_at_the_start_and_not_quoted(url):
    with pytest.raises(MonitorError, match="--webhook needs a URL") as caught:
        watching(url)
    assert "secret" not in str(caught.value)
