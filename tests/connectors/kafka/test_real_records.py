"""Envelopes, intervals and changing fields on a topic, with restarts in the worst places."""

import json
from itertools import pairwise

import numpy as np
import pytest

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, records, take

START = 1_767_225_600


def interrupted(stream, values, *options, keys=None):
    """Stop a worker among the first records and in the middle, and kill one; give the events."""
    stream.create()
    cuts = [0, 5, len(values) // 2, len(values) * 3 // 4, len(values)]
    for start, end in pairwise(cuts):
        stream.produce(values[start:end], keys and keys[start:end])
        if end == cuts[-2]:
            stream.crash_after(end, *options)
        else:
            stream.run(*STATIC, *options)
    assert stream.by_model() == stream.uninterrupted(*options, at_least=1)
    return stream.events()


def telegraf(minutes, hosts):
    """A message a minute for all hosts. The last host's load leaps in the last minute."""
    loads = np.random.default_rng(0).uniform(40, 60, (minutes, len(hosts)))
    loads[-1, -1] = 900
    return [
        json.dumps(
            {
                "metrics": [
                    {"name": "cpu", "tags": {"host": host}, "fields": {"load": load}}
                    | {"timestamp": START + 60 * minute}
                    for host, load in zip(hosts, row, strict=True)
                ]
            }
        )
        for minute, row in enumerate(loads.tolist())
    ]


def test_intervals_are_whole_across_restarts(stream):
    """Ten requests a minute, each up to 30 s out of order; but minute 300 has two hundred."""
    random = np.random.default_rng(0)
    counts = np.where(np.arange(320) == 300, 200, random.integers(9, 12, 320))
    times = np.repeat(np.arange(320), counts) * 60 + random.uniform(0, 60, counts.sum())
    arrival = np.argsort(times + random.uniform(0, 30, len(times)))
    values = [
        json.dumps({"time": START + time, "bytes": random.uniform(900, 1100)})
        for time in times[arrival].tolist()
    ]

    events = interrupted(stream, values, "--every", "1m")

    (surge,) = [e for e in events if e["time"] == START + 300 * 60 and e["action"] == "raised"]
    assert surge["explanation"]["features"][0]["value"] == 200
    assert not stream.read(stream.dead_letters)


def test_each_series_of_an_envelope_keeps_its_model_across_restarts(stream):
    events = interrupted(stream, telegraf(300, ["web1", "web2", "db"]))

    last = [event for event in events if event["source"]["offset"] == 299 and event["alert"]]
    assert [(event["model"], event["seq"]) for event in last] == [("cpu,host=db", 299)]


def test_a_row_that_debezium_deletes_is_cleared_across_restarts(stream):
    def change(op, before, after):
        source = {"connector": "postgresql", "db": "shop", "schema": "public", "table": "orders"}
        return json.dumps({"op": op, "before": before, "after": after, "source": source})

    rows = [{"id": n, **json.loads(x)} for n, x in enumerate(take(records(), 600))]
    rows[200] |= json.loads(FAR_AWAY)
    values = [*(change("c", None, row) for row in rows), change("d", {"id": 200}, None), None]
    keys = [json.dumps({"id": n}) for n in [*range(600), 200, 200]]

    events = interrupted(stream, values, keys=keys)

    actions = [event["action"] for event in events if event["source"]["offset"] == 200]
    assert (actions[0], actions[-1]) == ("raised", "cleared")
    assert not stream.read(stream.dead_letters)


def test_a_message_for_several_models_is_routed_to_each_once(stream):
    hosts = [f"web{number}" for number in range(6)]
    stream.create(partitions=3)
    stream.produce(telegraf(200, hosts), partition=1)

    log = stream.run("--repartition", "--model-per", "tags.host")

    assert len({message.partition() for message in stream.read(f"{stream.group}-repartition")}) > 1
    assert "stopped after 1200 records" in log
    last = [event for event in stream.events() if event["source"]["offset"] == 199]
    assert [(event["model"], event["seq"]) for event in last if event["alert"]] == [("web5", 199)]


@pytest.mark.parametrize("restarts", [False, True], ids=["in a later batch", "after a restart"])
def test_a_stray_first_record_costs_only_itself(stream, restarts):
    def vectors(values):
        return [json.dumps({"v": list(json.loads(value).values())}) for value in values]

    stray = b'{"v": [1, 2, 3]}'
    stream.create()
    stream.produce([stray], ["stray"], headers={"trace": "1"})
    if restarts:
        stream.run(*STATIC)
    worker = stream.start(*STATIC)
    stream.wait_for_offset(1)
    stream.produce(vectors([*take(records(), 300), FAR_AWAY]))
    stream.wait_for_offset(302)

    assert "stopped after 301 records" in worker.stop()
    (letter,) = stream.read(stream.dead_letters)
    assert (letter.key(), letter.value()) == (b"stray", stray)
    assert dict(letter.headers())["callout_offset"] == b"0"
    assert ("trace" in dict(letter.headers())) != restarts
    assert stream.events()[-1]["source"]["offset"] == 301


def test_a_field_that_appears_late_is_soon_judged(stream):
    late = [{**json.loads(x), "z": n % 10} for n, x in enumerate(take(records(1), 400))]
    stream.create()
    stream.produce(take(records(), 6000))
    stream.run()
    stream.produce([*map(json.dumps, late), '{"x": 0, "y": 0, "z": 900}'])

    stream.run()

    last = stream.events()[-1]
    assert (last["seq"], last["explanation"]["features"][0]["feature"]) == (6400, "z")
