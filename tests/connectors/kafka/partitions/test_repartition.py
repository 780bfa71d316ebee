"""`--repartition`: a model gets its records from all partitions."""

import json
import math
import time

from tests.connectors.kafka.harness import (
    FAR_AWAY,
    STATIC,
    calm,
    records,
    take,
    wait_until,
    without_ids,
)


def spread(stream, values, keys=None):
    """Deal the values out over the partitions, a millisecond apart. Give each one's place."""
    producer, start = stream.producer(), int(1000 * time.time())
    ends = {number: end for number, (_, end) in stream.watermarks(stream.input).items()}
    places = []
    for index, value in enumerate(values):
        number, key = index % len(ends), keys[index] if keys else None
        producer.produce(stream.input, value, key, number, timestamp=start + index)
        places.append({"topic": stream.input, "partition": number, "offset": ends[number]})
        ends[number] += 1
    producer.flush()
    return places


def test_a_ring_without_keys_over_six_partitions_is_one_collective(stream, webhook):
    angles = [math.tau * n / 12 for n in range(12)]
    ring = [json.dumps({"x": 50 + math.cos(a) / 20, "y": 50 + math.sin(a) / 20}) for a in angles]
    stream.create(partitions=6)
    places = spread(stream, [*calm(2000), *ring, *calm(500, seed=1)])

    stream.run("--repartition", "--webhook", webhook.url)

    members = {e["seq"]: e for e in stream.events() if e["type"] == "collective"}
    assert {seq: e["source"] for seq, e in members.items()} == {
        seq: places[seq] for seq in range(2000, 2012)
    }
    assert len({(event["model"], event["cluster"]) for event in members.values()}) == 1
    fired, resolved = webhook.accepted
    assert (resolved["incident"]["type"], resolved["incident"]["outliers"]) == ("collective", 12)
    assert "partition" not in fired["labels"]


def test_sources_and_dead_letters_name_the_input_even_after_a_restart(stream):
    stream.create(partitions=3)
    places = spread(stream, [*calm(301), FAR_AWAY, b"{"], [None] * 301 + ["odd", "broken"])
    stream.run("--repartition")
    stream.produce([None], keys=["odd"], partition=0)

    stream.run("--repartition")

    about = [event["action"] for event in stream.events() if event["source"] == places[301]]
    assert about == ["raised", "cleared"]
    (letter,) = stream.read(stream.dead_letters)
    headers = {name: value.decode() for name, value in letter.headers()}
    assert (letter.key(), letter.value()) == (b"broken", b"{")
    assert "callout_route" not in headers
    assert {part: headers[f"callout_{part}"] for part in places[302]} == {
        part: str(value) for part, value in places[302].items()
    }


def test_a_model_per_field_is_whole_with_the_flag_and_warned_of_without(stream):
    rooms = ["hall", "oven", "cellar", "attic", "porch"]
    readings = [{"room": rooms[n % 5], **json.loads(x)} for n, x in enumerate(calm(1000))]
    readings += [{"room": room, "x": 900, "y": -900} for room in rooms]
    stream.create(partitions=3)
    spread(stream, list(map(json.dumps, readings)))

    scattered = stream.run("--model-per", "room", "--group", f"{stream.group}-scattered")
    whole = stream.run("--model-per", "room", "--repartition", "--output", f"{stream.output}-whole")

    assert scattered.count("use --repartition") == 1
    assert "WARNING" not in whole
    events = [json.loads(message.value()) for message in stream.read(f"{stream.output}-whole")]
    assert {event["model"] for event in events if event["seq"] == 200} == set(rooms)


def test_kills_neither_lose_nor_repeat_a_routed_record(stream):
    stream.create(partitions=3)
    options = (*STATIC, "--repartition", "--model-per", "key", "--window", 512)
    with stream.flowing():
        for _ in range(3):
            worker = stream.start(*options, "--commit-interval", 0.01, "--snapshot-interval", 0.4)
            stream.wait_for_progress(700)
            worker.kill()
    stream.run(*options)

    # Each key is in one partition already, so routing must change nothing.
    assert without_ids(stream.by_model()) == without_ids(stream.uninterrupted(*options[3:]))


def test_turning_it_on_or_off_is_not_done_in_silence(stream):
    stream.create()
    stream.produce(take(records(), 300))
    stream.run()

    assert "a run without --repartition" in stream.run("--repartition", status=1)
    stream.produce(take(records(), 100))
    worker = stream.start("--repartition", "--incompatible-state", "reset")
    wait_until(lambda: len(stream.read(f"{stream.group}-repartition")) == 100)
    worker.stop()
    assert "a run with --repartition" in stream.run(status=1)
