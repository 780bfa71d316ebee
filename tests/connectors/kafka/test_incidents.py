"""Incidents through a real broker, and a worker that is killed in the middle of them."""

import json
import time

import pytest

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, calm, wait_until
from tests.connectors.monitoring.faults import STEP, fleet, loads, pages


@pytest.fixture
def stream(stream):
    stream.create()
    return stream


def test_an_outage_has_one_id_one_page_and_one_end_across_a_kill(stream, webhook):
    topic, lines = f"{stream.group}-incidents", loads(700, range(600, 612))
    options = ("--webhook", webhook.url, "--incidents", topic)
    stream.produce(lines[:601])
    stream.run(*STATIC, *options)  # The alert is told while its one outlier is global.
    stream.produce(lines[601:606])
    stream.crash_after(606, *options)
    stream.produce(lines[606:])

    stream.run(*STATIC, *options)

    assert pages(webhook) == [(600, None), (600, "calm")]
    assert webhook.accepted[0]["labels"] == webhook.accepted[1]["labels"]
    messages = stream.read(topic)
    opened, ended = (json.loads(message.value()) for message in messages)
    assert (opened["status"], ended["type"], ended["outliers"]) == ("open", "collective", 12)
    assert ended["worst"] in stream.events()
    assert {event["incident"] for event in stream.events()} == {600}
    assert dict(messages[1].headers())["ce_type"] == b"stream-callout.incident.ended"
    stream.uninterrupted("--incidents", f"{topic}-again")
    assert stream.by_model(topic) == stream.by_model(f"{topic}-again")


def test_a_slow_outage_fires_until_it_is_over_across_a_kill(stream, webhook):
    lines, options = loads(700, range(600, 606)), (*STATIC, "--webhook", webhook.url)
    quick = {"_monitoring.alerts.QUIET_SECONDS": 0.05}  # So each record comes later than that.
    stream.produce(lines[:601])
    worker = stream.start(*options, constants=quick)
    wait_until(lambda: webhook.accepted)
    for row in range(601, 606):
        stream.produce([lines[row]])
        stream.wait_for_offset(row + 1)
        if row == 603:
            worker.kill()
            worker = stream.start(*options, constants=quick)
        time.sleep(0.3)
    assert pages(webhook) == [(600, None)]

    stream.produce(lines[606:])

    wait_until(lambda: pages(webhook) == [(600, None), (600, "calm")])


def test_a_zones_hosts_keep_their_labels_across_a_kill(stream, webhook):
    lines, options = fleet(410), ("--model-per", "host", "--webhook", webhook.url)
    stream.produce(lines[: 30 * 350])
    stream.run(*STATIC, "--model-per", "host")
    stream.produce(lines[30 * 350 : 30 * 399])
    stream.crash_after(30 * 399, *options)
    stream.produce(lines[30 * 399 :])

    stream.run(*STATIC, *options)

    assert [body["labels"]["zone"] for body in webhook.accepted] == ["eu-1a"] * 12


def test_a_new_group_pages_for_no_history_but_for_what_came_while_it_was_down(stream, webhook):
    options = ("--webhook", webhook.url, "--alert-from", "now")
    lines = loads(601, range(400, 410), [600], start=int(time.time()) - 599 * STEP)
    stream.produce(lines[:600])
    stream.crash_after(600, *options)
    stream.produce([json.dumps(json.loads(lines[600]) | {"time": time.time()})])

    stream.run(*STATIC, *options)

    assert sum(event["alert"] for event in stream.events()) == 2
    assert pages(webhook) == [(600, None)]


def test_records_without_times_go_by_their_messages_timestamps(stream, webhook):
    stream.produce([*calm(500), FAR_AWAY, *calm(100, 1)], timestamp=1000 * int(time.time() - 3600))
    worker = stream.start("--webhook", webhook.url, "--alert-from", "now")
    stream.wait_for_offset(601)
    stream.produce([b'{"x": -900, "y": 900}'])
    wait_until(lambda: webhook.accepted)
    worker.stop()
    assert pages(webhook) == [(601, None)]
