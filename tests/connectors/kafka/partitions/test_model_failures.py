"""A model that fails stops neither its worker nor the saving of the others."""

import json

import pytest

from tests.connectors.brittle import ANNOTATOR, FATAL, UNSAVABLE, Brittle, two_hosts
from tests.connectors.kafka.harness import STATIC, wait_until
from tests.connectors.monitoring.test_metrics import scrape
from tests.services.kafka_broker import free_port

BRITTLE = {ANNOTATOR: Brittle}
FAR = 900.0


@pytest.fixture
def options(stream, webhook):
    stream.create()
    topic = f"{stream.group}-incidents"
    return *STATIC, "--model-per", "host", "--incidents", topic, "--webhook", webhook.url


def far_events(stream):
    far = [event for event in stream.events() if event["score"] > 50]
    return [(event["model"], event["seq"], event["source"]["offset"]) for event in far]


def first_incident(stream):
    told = [json.loads(message.value()) for message in stream.read(f"{stream.group}-incidents")]
    return [one["ending"] for one in told if (one["model"], one["id"]) == ("a", 300)]


def reasons(webhook):
    return [one["reason"] for one in webhook.accepted if one["labels"]["incident"] == "300"]


def test_the_worker_goes_on_and_a_crash_keeps_the_new_model(stream, webhook, options):
    values = list(map(json.dumps, two_hosts(1500, {600: FAR, 602: FATAL, 1400: FAR, 1401: FAR})))
    stream.produce(values[:100])
    stream.run(*options)
    stream.produce(values[100:700])
    worker = stream.start(*options, "--metrics-port", port := free_port(), constants=BRITTLE)
    stream.wait_for_offset(700)
    wait_until(lambda: scrape(port)["model_failures_total",] == 1)
    wait_until(lambda: scrape(port)["snapshot_seconds_count",] and len(reasons(webhook)) > 1)
    worker.kill()
    stream.produce(values[700:])

    log = stream.run(*options)

    assert 'ERROR model "a" failed with IndexError' in worker.log
    assert "Traceback" in worker.log
    assert "restored at offset 700" in log
    [letter] = stream.read(stream.dead_letters)
    assert letter.value() == values[602].encode()
    assert b'model "a" failed with IndexError' in dict(letter.headers())["callout_reason"]
    assert far_events(stream) == [("a", 300, 600), ("a", 398, 1400), ("b", 700, 1401)]
    assert first_incident(stream) == reasons(webhook)[:2] == [None, "displaced"]


@pytest.mark.parametrize("routing", [(), ("--repartition",)], ids=["in place", "repartitioned"])
def test_a_model_that_cannot_be_saved_leaves_the_others_saved(stream, webhook, options, routing):
    records = two_hosts(1500, {598: UNSAVABLE, 600: FAR, 1400: FAR, 1401: FAR})
    stream.produce(map(json.dumps, records[:602]))
    log = stream.run(*options, *routing, constants=BRITTLE)
    stream.produce(map(json.dumps, records[602:]))

    stream.run(*options, *routing)

    assert 'ERROR model "a" failed with OverflowError' in log
    assert far_events(stream) == [("a", 300, 600), ("a", 399, 1400), ("b", 700, 1401)]
    assert first_incident(stream) == reasons(webhook) == [None, "displaced"]
    assert not stream.read(stream.dead_letters)


def test_a_mark_at_which_a_model_fails_is_a_dead_letter(stream, options):
    stream.produce(map(json.dumps, two_hosts(602, {600: FAR})))
    options = (*options, "--feedback-topic", stream.feedback)
    stream.run(*options)
    stream.produce([json.dumps(stream.events()[-1])], topic=stream.feedback)

    log = stream.run(*options, constants={f"{ANNOTATOR}.mark_normal": None})

    [letter] = stream.read(stream.dead_letters)
    assert b'model "a" failed with TypeError' in dict(letter.headers())["callout_reason"]
    assert "is marked as normal" not in log
    assert first_incident(stream) == [None, "displaced"]
