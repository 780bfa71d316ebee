"""Users' rules, changed settings and silent series, through a broker."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, calm, wait_until

START = 1_767_225_600
# By position: a small rise, a fall, a lone leap, and a run of five.
ODD = {600: 1100, 700: 400, 800: 2000, **dict.fromkeys(range(900, 905), 3000)}


def moment(minute):
    return datetime.fromtimestamp(START + 60 * minute, UTC).isoformat()


def reading(minute, load, **others):
    return json.dumps({"time": moment(minute), "load": load, **others})


def loads(minutes, seed=0):
    return np.random.default_rng(seed).uniform(995, 1005, minutes).tolist()


def alerting(stream):
    """The hundreds of the positions that alerted."""
    return sorted({event["seq"] // 100 * 100 for event in stream.events() if event["alert"]})


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ((), [600, 700, 800, 900]),
        (("--direction", "down"), [700]),
        (("--min-change", "20%"), [700, 800, 900]),
        (("--min-records", 3), [900]),
        (("--maintenance", f"{moment(690)}/{moment(850)}"), [600, 900]),
    ],
    ids=["none", "direction", "min-change", "min-records", "maintenance"],
)
def test_a_rule_that_is_added_keeps_the_models_and_decides_what_alerts(stream, rule, expected):
    values = [reading(minute, ODD.get(minute, load)) for minute, load in enumerate(loads(1000))]
    stream.create()
    stream.produce(values[:590])
    stream.run()
    stream.produce(values[590:])

    assert "restored at offset 590" in stream.run(*rule)

    assert alerting(stream) == expected


def test_a_rule_for_an_unknown_feature_is_named_though_the_models_are_restored(stream):
    stream.create()
    stream.produce(reading(minute, load) for minute, load in enumerate(loads(300)))
    stream.run()
    stream.produce([reading(300, 1000)])

    assert 'did you mean "load"?' in stream.run("--direction", "laod=up", status=1)
    log = stream.run("--direction", "heat=up")

    assert 'so far, --direction: there is no feature "heat"' in log
    assert "stopped after 1 records" in log


def test_maintenance_goes_by_the_messages_where_records_have_no_time(stream):
    stream.create()
    now = int(time.time())
    stream.produce(calm(300), timestamp=1000 * (now - 7200))
    stream.produce([FAR_AWAY], timestamp=1000 * (now - 3600))
    stream.produce([FAR_AWAY], timestamp=1000 * now)
    minute = (now - START) // 60

    stream.run("--maintenance", f"{moment(minute - 90)}/{moment(minute - 30)}")

    assert [e["source"]["offset"] for e in stream.events() if e["alert"]] == [301]


def test_sensitivity_cooldown_and_window_may_change_after_a_crash(stream):
    stream.create()
    stream.produce(calm(600))
    stream.crash_after(600)
    stream.produce([FAR_AWAY])
    changed = ("--sensitivity", 0.6, "--cooldown", 5, "--window", 256)

    log = stream.run(*STATIC, *changed)

    assert "going on with other settings" in log
    assert "window was" in log
    assert stream.events()[-1]["seq"] == 600
    assert "WARNING" not in stream.run(*STATIC, *changed)


def test_a_silent_series_alerts_until_it_returns_under_another_worker(stream, webhook):
    def produce(minutes, hosts):
        rows = [(m, host) for m in minutes for host in hosts]
        values = [reading(m, load) for (m, _), load in zip(rows, loads(len(rows)), strict=True)]
        stream.produce(values, [host for _, host in rows])

    options = (*STATIC, "--model-per", "key", "--webhook", webhook.url, "--resolve-after", 0.1)
    stream.create()
    produce(range(300), ["web", "db"])
    produce(range(300, 360), ["web"])
    worker = stream.start(*options)
    wait_until(lambda: webhook.accepted)
    worker.kill()
    stream.run(*options)
    assert {body["status"] for body in webhook.accepted} == {"firing"}

    produce(range(360, 370), ["web", "db"])
    stream.run(*options)

    fired, *_, resolved = webhook.accepted
    assert (fired["labels"]["model"], fired["labels"]["pattern"]) == ("db", "silent")
    assert fired["summary"] == "db: no records came (2026-01-01 05:00:00 UTC)"
    assert (resolved["labels"], resolved["reason"]) == (fired["labels"], "cleared")
    assert stream.by_model() == stream.uninterrupted("--model-per", "key", at_least=2)
