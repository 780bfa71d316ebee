"""Records that a person confirms or dismisses through the feedback topic."""

import json

import numpy as np
import pytest

from stream_callout import Annotator
from tests.connectors.kafka.harness import STATIC, wait_until
from tests.connectors.kafka.partitions.test_feedback import mark

ROUTINGS = {
    "in place": (),
    "repartitioned": ("--repartition",),
    "repartitioned by model": ("--repartition", "--model-per", "shop"),
}
# Nothing but a mark tells the mild ones from the rest.
MILD, RING = (1.08, 1.08), (900.0, -900.0)


def points(count, planted, seed=0):
    rows = np.random.default_rng(seed).uniform(size=(count, 2))
    for row, point in planted.items():
        rows[row] = np.add(point, rows[row] / 1000)
    return rows.tolist()


def payments(rows, first=0):
    return [
        json.dumps({"id": f"p{number}", "shop": "a", "x": x, "y": y})
        for number, (x, y) in enumerate(rows, first)
    ]


def options(stream, *more):
    return "--feedback-topic", stream.feedback, "--features", "x,y", "--id-field", "id", *more


def source(stream, offset, partition=0):
    return {"topic": stream.input, "partition": partition, "offset": offset}


def refusals(stream):
    return {
        letter.value().decode(): dict(letter.headers())["callout_reason"].decode()
        for letter in stream.read(stream.dead_letters)
    }


def test_marks_give_the_events_of_an_undisturbed_run_after_killed_workers(stream):
    ring = dict.fromkeys(range(350, 355), RING)
    rows = points(1400, {300: MILD, **ring, 450: MILD, 1300: MILD})
    flags = options(stream, *STATIC, "--window", 256, "--contamination", 0.01)
    other = f"{stream.group}-undisturbed"
    stream.create()
    stream.create(topic=stream.feedback)
    undisturbed = stream.start(*flags, "--group", other, "--output", other)

    def produce(start, stop):
        stream.produce(payments(rows[start:stop], start))

    produce(0, 400)
    stream.crash_after(400, *flags)
    mark(stream, {"source": source(stream, 399), "mark": "outlier"})  # So both have read it all.
    mark(
        stream, {"id": "p300", "mark": "outlier"}, {"id": "p352", "cluster": False}, {"id": "p399"}
    )
    worker = stream.start(*flags)
    wait_until(lambda: ("cleared", 399) in [(e["action"], e["seq"]) for e in stream.events()])
    undisturbed.wait_for_log('"p399" is marked as normal')
    produce(400, 700)
    stream.wait_for_offset(700)
    worker.kill()
    produce(700, 1400)
    stream.run(*flags)
    undisturbed.stop()
    stream.run(*flags, "--group", other, "--output", other)

    assert stream.by_model() == stream.by_model(other)
    assert not refusals(stream)
    library, ids = Annotator(window=256, contamination=0.01), [f"p{i}" for i in range(1400)]
    expected = [
        *library.insert_many(rows[:400], ids=ids[:400]).events,
        *library.mark_outlier("p399"),
        *library.mark_outlier("p300"),
        *library.mark_normal("p352", cluster=False),
        *library.mark_normal("p399"),
        *library.insert_many(rows[400:], ids=ids[400:]).events,
    ]
    events = stream.events()
    assert [(e["action"], e["id"], e["score"], e["alert"]) for e in events] == [
        (e.action, e.id, e.score, e.alert) for e in expected
    ]
    assert [e["id"] for e in events if e["action"] == "cleared" and e["score"] > 50] == ["p352"]
    [why] = [e["explanation"] for e in events if (e["action"], e["id"]) == ("raised", "p1300")]
    assert (why["decided_by"], why["mark"]) == ("mark", "p300")


@pytest.mark.parametrize("routing", ROUTINGS.values(), ids=ROUTINGS)
def test_a_record_that_was_not_raised_goes_by_its_id_or_source_even_before_it_is_read(
    stream, routing
):
    stream.create(partitions=3)
    stream.create(topic=stream.feedback)
    stream.produce(payments(points(3000, {})), partition=2)
    marks = [{"id": "p2990"}, {"source": source(stream, 2995, partition=2)}, {"id": "p9"}]
    marks += [{"id": "nobody"}, {"source": source(stream, 10**30, partition=2)}]
    mark(stream, *(one | {"mark": "outlier"} for one in marks))

    for _ in range(2):
        stream.run(*options(stream, *routing))

    told = [(e["action"], e["id"], e["alert"]) for e in stream.events()]
    assert told[:3] == [("raised", name, False) for name in ("p2990", "p2995", "p9")]
    unknown, beyond = (refusals(stream)[json.dumps(m | {"mark": "outlier"})] for m in marks[3:])
    assert unknown.endswith('has no record with the id "nobody" in its window')
    assert f"has no record from {stream.input} partition 2 offset {10**30}" in beyond
    assert len(stream.read(stream.dead_letters)) == 2


def test_an_event_with_cluster_false_clears_one_record_and_as_it_is_the_whole_ring(stream):
    stream.create()
    stream.produce(payments(points(400, dict.fromkeys(range(350, 355), RING))))
    stream.run(*options(stream))
    raised = {e["id"]: e for e in stream.events() if e["action"] == "raised"}
    mark(stream, raised["p354"] | {"cluster": False}, raised["p353"])

    stream.run(*options(stream))

    first, *rest = (e["id"] for e in stream.events() if e["action"] == "cleared")
    assert (first, sorted(rest)) == ("p354", ["p350", "p351", "p352", "p353"])


def test_a_mark_that_is_unclear_is_a_dead_letter_and_marks_nothing(stream):
    stream.create()
    twice = [json.loads(text) for text in payments(points(300, {}))]
    stream.produce(json.dumps([one, one | {"shop": "b"}]) for one in twice)
    flags = options(stream, "--model-per", "shop")
    stream.run(*flags)
    before, outlier = stream.events(), {"mark": "outlier"}
    reasons = [
        ({"id": "p7", "mark": "fraud"}, "mark is normal, outlier or retired"),
        ({"id": "p7", "mark": None}, "mark is normal, outlier or retired"),
        ({"id": "p7", "cluster": "all"}, "cluster is true or false"),
        ({"id": ["p7"]}, "its id must be text or a whole number"),
        ({"seq": 7, **outlier}, "its seq needs a model"),
        ({"model": "a", "cluster": True}, "it has no seq, id or source"),
        ({"mark": "retired"}, "it has no model to retire"),
        ({"model": "a", "seq": 7, "pattern": "silent", **outlier}, "a silence cannot be marked"),
        ({"id": "p7", **outlier}, 'more than one record with the id "p7"; name one by its model'),
        ({"source": source(stream, 7), **outlier}, "more than one record from"),
        ({"id": 7, **outlier}, 'no record with the id "7"'),
    ]
    mark(stream, *(message for message, _ in reasons), {"id": "p7", "model": "b", **outlier})

    stream.run(*flags)

    found = refusals(stream)
    assert len(found) == len(reasons)
    for message, reason in reasons:
        assert reason in found[json.dumps(message)]
    assert [(e["model"], e["id"]) for e in stream.events()[len(before) :]] == [("b", "p7")]


def test_contamination_can_be_turned_on_in_a_running_group_and_pages_nobody(stream, webhook):
    rows, flags = points(2000, {1500: RING}), options(stream, "--webhook", webhook.url)
    stream.create()
    stream.produce(payments(rows[:1000]))
    stream.run(*flags)
    stream.produce(payments(rows[1000:], 1000))

    stream.run(*flags, "--contamination", 0.05)

    assert 35 < len({e["id"] for e in stream.events() if e["seq"] >= 1000}) < 65
    assert [page["event"]["id"] for page in webhook.accepted if page["status"] == "firing"] == [
        "p1500"
    ]


def test_workers_that_share_the_input_each_find_their_own_ids(stream):
    stream.create(partitions=2)
    stream.create(topic=stream.feedback)
    flags = options(stream, "-X", "heartbeat.interval.ms=100")
    workers = [stream.start(*flags)]
    workers[0].wait_for_log("partition 1")
    workers.append(stream.start(*flags))
    workers[0].wait_for_log("handed over")
    for partition in (0, 1):
        stream.produce(payments(points(300, {}), 1000 * partition), partition=partition)

    mark(stream, *({"id": name, "mark": "outlier"} for name in ("nobody", "p299", "p1299")))

    wait_until(lambda: len(stream.events()) >= 2)
    for worker in workers:
        assert 'has no record with the id "nobody" to mark' in worker.stop()
    assert sorted(event["id"] for event in stream.events()) == ["p1299", "p299"]
