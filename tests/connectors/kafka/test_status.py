"""`status`, on what real workers have left in a real broker."""

import json
import re
import time

import numpy as np
import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, calm, wait_until
from tests.connectors.kafka.state.test_upgrade import lay_out
from tests.connectors.kafka.write_fixture import KEYS, SAVED, START

MINUTES = 300
HOSTS = ("calm", "mild", "grave", "quiet", "healed", "\x1b[31mred")
FAULTS = {"mild": (299, 300, 40), "grave": (294, 300, 5000), "healed": (200, 205, 5000)}
OPTIONS = "--model-per", "key", "--direction", "up", "--min-change", "load=2"


def status(stream, *options, code=0):
    names = "--brokers", stream.bootstrap, "--group", stream.group
    result = CliRunner().invoke(main, ["status", *names, *options], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in options else result.output


def produce_fleet(stream):
    loads = np.random.default_rng(0).uniform(995, 1005, (len(HOSTS), MINUTES))
    for host, (start, stop, size) in FAULTS.items():
        loads[HOSTS.index(host), start:stop] += size
    rows = [
        (host, {"time": START + 60 * minute, "zone": "eu", "load": own[minute]})
        for minute in range(MINUTES)
        for host, own in zip(HOSTS, loads.tolist(), strict=True)
        if host != "quiet" or minute < 250
    ]
    stream.produce([json.dumps(row) for _, row in rows], [host for host, _ in rows], partition=0)


@pytest.mark.parametrize("routing", [(), ("--repartition",)])
def test_it_shows_the_incidents_that_are_open_worst_first(stream, routing):
    stream.create(2 - len(routing))
    produce_fleet(stream)
    stream.run(*OPTIONS, *routing, "--incidents", topic := f"{stream.group}-incidents")

    found = status(stream, "--json")
    told = {
        (one["model"], one["id"]): one
        for m in stream.read(topic)
        for one in [json.loads(m.value())]
    }
    open_ones = {key for key, one in told.items() if one["status"] == "open"}
    assert {(one["model"], one["id"]) for one in found["incidents"]} == open_ones < told.keys()
    assert [one["model"] for one in found["incidents"]] == ["grave", "quiet", "mild"]
    worst = found["incidents"][0]
    assert (worst["outliers"], worst["worst"]["source"]["topic"]) == (6, stream.input)
    records = {one["model"]: one["records"] for one in found["models"]}
    assert records == dict.fromkeys(HOSTS, MINUTES) | {"quiet": 250}

    text = status(stream)
    assert re.match(
        r"3 open incidents, .* s old\n  critical  grave: load is 6,00\d, expected ", text
    )
    assert "quiet: no records came" in text
    assert "\x1b" not in text
    assert "\\x1b[31mred: learned 300 records" in text


def test_a_model_is_shown_with_its_fields_its_rules_and_what_it_expects(stream):
    stream.create()
    produce_fleet(stream)
    stream.run(*OPTIONS)

    found = status(stream, "--model", "grave", "--json")
    [model], [incident] = found["models"], found["incidents"]
    assert (incident["model"], model["features"], model["step"]) == ("grave", ["load"], 60)
    assert model["rules"] == {"direction": "up", "min_change": {"load": 2}}
    band = model["expects"]["load"]
    assert 900 < band["low"] < 995 < band["expected"] < 1005 < band["high"] < 1100 < band["value"]
    text = status(stream, "--model", "grave")
    assert 'rules       direction "up", min-change {"load":2.0}' in text
    assert re.search(r"expects     load [\d,.]+ \([\d,.]+ to [\d,.]+\); the latest was [56]", text)
    assert 'no model "grav"; did you mean "grave"?' in status(stream, "--model", "grav", code=1)


def test_it_says_how_old_its_news_is_and_leaves_a_worker_alone(stream):
    stream.create()
    stream.produce(calm(50))
    before = time.time()
    stream.run()
    after = time.time()
    worker = stream.start("--snapshot-interval", "1h")
    stream.produce(calm(230, seed=1))
    stream.wait_for_offset(280)
    wait_until(lambda: status(stream, "--json")["partitions"][0]["unsaved"] == 230)
    ends, log, asked = stream.watermarks(stream.state), worker.log, time.time()

    [partition] = status(stream, "--json")["partitions"]

    assert asked - after - 0.1 < partition["age"] < time.time() - before
    assert partition["commit_age"] < partition["age"]
    assert "230 later records not shown" in status(stream)
    assert (stream.watermarks(stream.state), worker.log, stream.committed()) == (ends, log, 280)


def test_an_open_transaction_is_neither_read_nor_waited_for(stream):
    stream.create()
    stream.produce(calm(200))
    stream.run(*STATIC)
    producer = stream.producer(transactional_id=stream.group, transaction_timeout_ms=600_000)
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(stream.state, b"damaged", f"{stream.group}/{stream.input}/0/manifest")
    producer.flush()
    assert [one["records"] for one in status(stream, "--json")["models"]] == [200]

    producer.commit_transaction()
    stream.read(stream.state)
    assert "partition 0: the snapshot's manifest is damaged" in status(stream, code=1)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_the_state_of_each_format_is_read(stream, version):
    lay_out(stream, version)
    found = status(stream, "--json")
    records = {one["model"]: one["records"] for one in found["models"]}
    assert records.items() >= dict.fromkeys(KEYS, SAVED).items()
    assert "pump: learned 150 records" in status(stream, "--model", "pump")


def test_a_wrong_group_is_named_and_no_topic_is_made(stream):
    assert f'topic "{stream.state}" does not exist' in status(stream, code=1)
    assert stream.partitions(stream.state) == []
    stream.create()
    assert "has no state of group" in status(stream, "--state-topic", stream.input, code=1)


def test_a_model_that_is_no_series_is_shown_with_its_normal_ranges(stream):
    stream.create()
    stream.produce([*calm(300), FAR_AWAY])
    stream.run()
    name, xs = f"{stream.input}/0", [json.loads(record)["x"] for record in calm(300)]

    [model] = status(stream, "--model", name, "--json")["models"]

    assert (model["expects"], model["normally"]["x"]) == ({}, [min(xs), max(xs)])
    assert re.search(r"normally    y 0\.\d+ to 0\.99\d*\n", status(stream, "--model", name))
