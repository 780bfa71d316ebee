"""An alert outlives the worker that raised it."""

import time

import pytest

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, calm, wait_until
from tests.services.webhook import Webhook


@pytest.fixture
def stream(stream):
    """An input whose one outlier is its last record, at offset 1000, with the key "odd"."""
    stream.create()
    stream.produce(calm(1000))
    stream.produce([FAR_AWAY], keys=["odd"])
    return stream


def heard(webhook):
    return [(body["labels"]["seq"], body["reason"] or "firing") for body in webhook.accepted]


def test_a_worker_that_dies_just_after_its_commit_leaves_the_alert_to_the_next(stream, webhook):
    webhook.is_down = True
    stream.crash_after(1001, "--webhook", webhook.url)
    webhook.is_down = False

    heir = stream.start(*STATIC, "--webhook", webhook.url)
    wait_until(lambda: webhook.accepted)
    stream.produce([None], keys=["odd"])
    wait_until(lambda: len(webhook.accepted) == 2)
    heir.stop()

    assert heard(webhook) == [("1000", "firing"), ("1000", "cleared")]
    assert webhook.accepted[0]["event"] in stream.events()
    assert webhook.accepted[0]["starts_at"] == webhook.accepted[1]["starts_at"]
    live = {message.key(): message.value() for message in stream.read(stream.state)}
    assert [key for key, value in live.items() if value and b"/alerts/" in key] == []


def test_only_the_receiver_that_was_down_over_a_restart_hears_afterwards(stream, webhook):
    with Webhook() as failing:
        failing.is_down = True
        options = ("--webhook", webhook.url, "--webhook", failing.url)
        assert "1 alert notices are undelivered" in stream.run(*options)
        failing.is_down = False

        assert "undelivered" not in stream.run(*options)

    assert heard(webhook) == heard(failing) == [("1000", "firing")]


def test_undelivered_alerts_go_to_a_corrected_url(stream, webhook, dead_address):
    stream.run("--webhook", f"http://{dead_address}")
    stream.run()  # A run without receivers leaves them be.
    stream.run("--webhook", webhook.url)

    assert heard(webhook) == [("1000", "firing")]


def test_an_alert_resolves_under_a_later_owner_once_that_has_caught_up(stream, webhook):
    options = ("--webhook", webhook.url, "--resolve-after", "2s")
    stream.run(*options)
    assert heard(webhook) == [("1000", "firing")]
    stream.produce([None], keys=["odd"])
    time.sleep(2)

    stream.run(*options)

    assert heard(webhook) == [("1000", "firing"), ("1000", "cleared")]  # Not "calm".


@pytest.mark.parametrize("status", [401, 404])
def test_an_alert_outlasts_a_receiver_that_turns_us_away(stream, webhook, status):
    webhook.statuses = [status] * 2
    stream.produce(calm(100, seed=1))
    worker = stream.start("--webhook", webhook.url)
    wait_until(lambda: len(webhook.accepted) == 2)
    assert [body["status"] for body in webhook.accepted] == ["firing", "resolved"]
    assert f"HTTP status {status}" in worker.stop()
