"""The iterator and the sink, as a River user would use them."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import pytest
from stream_callout.connectors import TopicSink, iter_topic
from stream_callout.connectors._kafka import iterator

from stream_callout import Annotator, CallOut, RecordError
from tests.connectors.kafka.harness import FAR_AWAY, records, take, wait_until


def events_of(values):
    return Annotator().insert_many([json.loads(value) for value in values]).events


def test_a_river_loop_from_topic_to_topic(stream):
    values = take(records(), 600)
    stream.create()
    stream.create(partitions=3, topic=stream.output)
    stream.produce(values)

    with TopicSink(stream.output, brokers=stream.bootstrap) as sink:
        model = CallOut(on_event=sink).clone()
        for x in iter_topic(stream.input, brokers=stream.bootstrap, stop_at_end=True):
            model.learn_one(x)

    messages = stream.read(stream.output)
    assert [m.value() for m in messages] == [msgspec.json.encode(e) for e in events_of(values)]
    assert len({dict(message.headers())["ce_id"] for message in messages}) == len(messages) > 5


def test_a_group_goes_on_after_the_last_record_that_the_loop_finished(stream):
    stream.create()
    stream.produce([json.dumps({"a": {"n": n}}) for n in range(5)])
    options = {"brokers": stream.bootstrap, "group": stream.group, "stop_at_end": True}

    first = iter_topic(stream.input, **options)
    assert take(first, 3) == [{"a.n": 0}, {"a.n": 1}, {"a.n": 2}]
    first.close()

    assert [x["a.n"] for x in iter_topic(stream.input, **options)] == [2, 3, 4]
    assert list(iter_topic(stream.input, **options)) == []


def test_unusable_records_are_reported_with_their_place(stream, caplog):
    stream.create()
    stream.produce([b"{", None, b'{"x": 1}'], keys=["a", "b", "c"])
    options = {"brokers": stream.bootstrap, "stop_at_end": True}

    def refuse(error):
        raise error

    assert list(iter_topic(stream.input, **options)) == [{"x": 1}]
    assert f"{stream.input} partition 0 offset 0: not JSON" in caplog.text
    with pytest.raises(RecordError, match="offset 0: not JSON"):
        list(iter_topic(stream.input, **options, on_reject=refuse))


def test_a_missing_topic_is_an_error(stream):
    with pytest.raises(OSError, match="does not exist"):
        next(iter_topic(stream.input, brokers=stream.bootstrap))


def test_the_sink_reports_failed_deliveries(stream):
    stream.create(topic=stream.output, max_message_bytes=2000)
    event = events_of([*take(records(), 300), FAR_AWAY])[-1]
    sink = TopicSink(stream.output, brokers=stream.bootstrap)

    sink(msgspec.structs.replace(event, id=random.Random(0).randbytes(9000).hex()))
    with pytest.raises(OSError, match=r"1 event\(s\) were not delivered.*too large"):
        sink.flush()

    sink(event)
    sink.flush()
    assert [written["id"] for written in stream.events()] == [300]


def test_reading_alone_needs_no_right_on_any_group(own_stream, caplog):
    own_stream.create()
    own_stream.produce([b'{"x": 1}'])
    options = {"brokers": own_stream.bootstrap, "stop_at_end": True}
    named = {"group.id": own_stream.group, "debug": "cgrp"}

    with own_stream.denied("GROUP", "stream-callout-reader", "ALL"):
        assert list(iter_topic(own_stream.input, **options)) == [{"x": 1}]
    assert list(iter_topic(own_stream.input, **options, properties=named)) == [{"x": 1}]
    assert f'Group "{own_stream.group}"' in caplog.text


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_member_that_gets_no_partition_stops(stream, monkeypatch, protocol):
    monkeypatch.setattr(iterator, "_SECONDS_TO_BE_ASSIGNED", 1)
    stream.create()
    stream.produce([b'{"x": 1}'] * 10_000)
    properties = {"group.protocol": protocol}
    properties |= {"heartbeat.interval.ms": 200} if protocol == "classic" else {}
    options = {"brokers": stream.bootstrap, "group": stream.group, "properties": properties}

    with closing(iter_topic(stream.input, **options)) as busy, ThreadPoolExecutor() as pool:
        next(busy)
        idle = pool.submit(list, iter_topic(stream.input, **options, stop_at_end=True))
        wait_until(lambda: next(busy) and idle.done())

    assert idle.result() == []
