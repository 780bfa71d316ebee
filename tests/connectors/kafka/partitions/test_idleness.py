"""On a real broker, a delay is neither lateness nor silence, and a wrong clock costs itself."""

import json
import signal

import pytest

from tests.connectors.fleets import HOSTS, loads
from tests.connectors.kafka.harness import STATIC, wait_until, without_ids

START, YEAR = 1_767_225_600, 365 * 86_400
QUICK = ("-X", "session.timeout.ms=6000", "-X", "heartbeat.interval.ms=300")
EVEN = ("-X", "partition.assignment.strategy=range")  # So each worker routes one partition.


def readings(minutes, hosts=HOSTS, step=10):
    """web0's load leaps in minute 300."""
    return loads(START, minutes, hosts, step, leap=300)


def produce(stream, records, partition_of=lambda n, record: HOSTS.index(record["host"]) % 3):
    producer = stream.producer()
    for n, record in enumerate(records):
        producer.produce(stream.input, json.dumps(record), partition=partition_of(n, record))
    assert producer.flush(60) == 0


def start_three(stream, *options):
    workers = [stream.start(*options, *QUICK, *EVEN) for _ in range(3)]

    def are_all_routing():
        group = stream.admin.describe_consumer_groups([stream.group])[stream.group].result()
        topics = [{p.topic for p in one.assignment.topic_partitions} for one in group.members]
        return len(topics) == 3 and all(stream.input in own for own in topics)

    workers[0].wait_for_log("from offset")
    wait_until(are_all_routing)
    return workers


def alerts(stream):
    return [
        (e["model"], e["pattern"], (e["time"] - START) // 60) for e in stream.events() if e["alert"]
    ]


def test_a_backlog_after_a_stall_is_not_late(stream):
    stream.create(partitions=3)
    options = ("--repartition", "--model-per", "host", "--every", "1m")
    records = readings(range(400))
    workers = start_three(stream, *options)
    for worker in workers:
        worker.send(signal.SIGSTOP)
    produce(stream, records, lambda n, _: n % 7 % 3)
    for worker in workers:
        worker.send(signal.SIGCONT)
    stream.wait_for_offset(len(records))
    for worker in workers:
        worker.stop()

    stream.run(*options)

    assert not stream.read(stream.dead_letters)
    assert alerts(stream) == [("web0", "spike", 300)]
    assert without_ids(stream.by_model()) == without_ids(stream.uninterrupted(*options, at_least=1))


def test_a_killed_router_silences_no_host_and_one_that_stops_is_still_found(stream):
    stream.create(partitions=3)
    workers = start_three(stream, "--repartition")
    produce(stream, before := readings(range(200), step=60))
    stream.wait_for_offset(len(before))
    routed = f"{stream.group}-repartition"
    [home] = [number for number, (_, end) in stream.watermarks(routed).items() if end > 100]
    judge = f"{routed} partition {home}"
    next(worker for worker in workers if f"{judge}: features" not in worker.log).kill()

    produce(stream, readings(range(200, 290), HOSTS[:5], step=60))

    wait_until(lambda: alerts(stream))
    stream.wait_for_offset(len(before) + 90 * 5)
    for worker in workers:
        worker.kill()
    stream.run("--repartition", *EVEN)
    assert alerts(stream) == [("web5", "silent", 200)]


@pytest.mark.parametrize("stops_at_end", [False, True])
def test_a_partition_that_is_empty_or_has_stopped_holds_up_nothing(stream, stops_at_end):
    stream.create(partitions=4)
    options = ("--repartition", "--model-per", "host", "--every", "1m")
    produce(stream, readings(range(250), HOSTS[:3]) + readings(range(250, 310), HOSTS[:2]))

    if stops_at_end:
        stream.run(*options)
    else:
        stream.start(*options).wait_for_log("from offset")
        wait_until(lambda: len(alerts(stream)) == 2)

    assert {(model, minute) for model, _, minute in alerts(stream)} == {
        ("web0", 300),
        ("web2", 250),
    }


@pytest.mark.parametrize("routing", [(), ("--repartition",)], ids=["in place", "repartitioned"])
def test_records_from_the_future_are_dead_letters_even_across_a_crash(stream, routing):
    stream.create()
    options, before = (*routing, "--every", "1m"), readings(range(200), ["web0"])
    future = [record | {"ts": record["ts"] + YEAR} for record in before[-40:]]
    produce(stream, before + future)
    stream.run(*STATIC, *options)
    produce(stream, readings(range(200, 203), ["web0"]))
    stream.crash_after(len(before + future) + 18, *options)
    produce(stream, readings(range(203, 310), ["web0"]))

    stream.run(*STATIC, *options)

    assert [minute for *_, minute in alerts(stream)] == [300]
    letters = stream.read(stream.dead_letters)
    assert [json.loads(letter.value()) for letter in letters] == future
    assert b"clock" in dict(letters[0].headers())["callout_reason"]
