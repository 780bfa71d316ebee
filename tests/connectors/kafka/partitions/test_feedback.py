"""Marks that come through the feedback topic."""

import json

import pytest
from stream_callout.connectors._kafka.client.errors import CommitFailedError
from stream_callout.connectors._kafka.commit.committers import ExactlyOnce
from stream_callout.connectors._kafka.settings import WorkerSettings
from stream_callout.connectors._kafka.worker import run_worker
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorSettings

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, calm, wait_until
from tests.connectors.kafka.test_real_records import telegraf

ELSEWHERE = b'{"x": -5000, "y": -7000}'


def story(stream):
    return [(event["action"], event["seq"]) for event in stream.events() if event["score"] > 50]


def mark(stream, *marks):
    stream.produce(map(json.dumps, marks), topic=stream.feedback)


def mark_the_first_alert_and_crash(stream, webhook, options):
    worker = stream.start(*options, "--webhook", webhook.url)
    wait_until(lambda: webhook.accepted)

    mark(stream, webhook.accepted[0]["labels"])

    wait_until(lambda: len(webhook.accepted) == 2)
    worker.kill()
    assert webhook.accepted[1]["reason"] == "cleared"


@pytest.mark.parametrize("routing", [(), ("--repartition",)], ids=["in place", "repartitioned"])
def test_a_mark_resolves_its_alert_and_outlasts_a_crash_and_the_window(stream, webhook, routing):
    stream.create(partitions=2)
    options = (*STATIC, *routing, "--feedback-topic", stream.feedback, "--window", 256)
    stream.produce([*calm(300), FAR_AWAY], partition=1)
    mark_the_first_alert_and_crash(stream, webhook, options)
    stream.produce([*calm(600, seed=1), FAR_AWAY, *calm(100, seed=2), ELSEWHERE], partition=1)
    stream.run(*options)
    assert story(stream) == [("raised", 300), ("cleared", 300), ("raised", 1002)]
    assert not stream.read(stream.dead_letters)


def test_a_mark_whose_commit_fails_counts_once_all_the_same(stream, monkeypatch):
    stream.create()
    stream.produce([*calm(300), FAR_AWAY])
    stream.run("--feedback-topic", stream.feedback)
    mark(stream, stream.events()[-1])
    failures, commit = [], ExactlyOnce.commit

    def fail_once(committer, messages, offsets):
        if not failures and any(message.topic == stream.output for message in messages):
            failures.append(messages)
            raise CommitFailedError("the broker is busy")
        commit(committer, messages, offsets)

    monkeypatch.setattr(ExactlyOnce, "commit", fail_once)
    settings = WorkerSettings(
        properties={"bootstrap.servers": stream.bootstrap},
        input=stream.input,
        output=stream.output,
        group=stream.group,
        feedback_topic=stream.feedback,
        stop_at_end=True,
    )
    with Monitor(MonitorSettings(), stream=stream.input) as monitor:
        totals = run_worker(settings, monitor)

    assert (len(failures), totals.events) == (1, 1)
    assert story(stream) == [("raised", 300), ("cleared", 300)]


def test_each_mark_that_cannot_be_used_is_one_dead_letter(stream):
    stream.create(partitions=2)
    stream.create(partitions=2, topic=stream.feedback)
    stream.produce([*calm(300), FAR_AWAY], partition=1)
    stream.run("--feedback-topic", stream.feedback)
    event = stream.events()[-1]
    reasons = {
        json.dumps(event | {"seq": 10**30}): "has no outlier",
        json.dumps(event | {"model": "another"}): 'of model "another"',
        json.dumps({"model": "m", "seq": 1, "partition": 7}): "has no outlier 1",
        json.dumps({"model": event["model"]}): "it has no seq",
        "fine": "a mark is an event",
    }
    stream.produce(reasons, topic=stream.feedback)

    for _ in range(2):
        stream.run("--feedback-topic", stream.feedback)

    letters = stream.read(stream.dead_letters)
    assert sorted(letter.value().decode() for letter in letters) == sorted(reasons)
    for letter in letters:
        headers = dict(letter.headers())
        assert reasons[letter.value().decode()] in headers["callout_reason"].decode()
        assert headers["callout_topic"].decode() == stream.feedback
    assert story(stream) == [("raised", 300)]


def test_a_mark_finds_a_series_that_the_records_showed_under_repartition(stream):
    options = ("--repartition", "--feedback-topic", stream.feedback)
    stream.create(partitions=5)
    stream.produce(telegraf(200, ["web1", "web2", "db"]), partition=1)
    stream.run(*options)
    mark(stream, leap := stream.events()[-1])

    stream.run(*options)

    last = stream.events()[-1]
    assert (last["action"], last["model"], last["seq"]) == ("cleared", leap["model"], 199)
    assert not stream.read(stream.dead_letters)


def test_a_mark_resolves_a_silence_for_good(stream, webhook):
    def produce(minutes, hosts):
        rows = [(minute, host) for minute in minutes for host in hosts]
        values = [{"ts": 1_767_225_600 + 60 * minute, "load": 5} for minute, _ in rows]
        stream.produce(map(json.dumps, values), [host for _, host in rows])

    options = (*STATIC, "--model-per", "key", "--feedback-topic", stream.feedback)
    stream.create()
    produce(range(300), ["web", "db"])
    produce(range(300, 360), ["web"])
    mark_the_first_alert_and_crash(stream, webhook, options)
    produce(range(360, 500), ["web"])
    produce(range(500, 510), ["web", "db"])
    stream.run(*options)
    told = [(event["model"], event["action"], event["pattern"]) for event in stream.events()]
    assert told == [("db", "raised", "silent"), ("db", "cleared", "silent")]
