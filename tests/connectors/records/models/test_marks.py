"""Marks in a pipeline, which tells of records in the user's ids."""

import json
from functools import partial

import pytest
from jsonschema import Draft202012Validator
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch
from stream_callout.connectors._records.values.wording import reasons

from tests.connectors.cli.test_event_schema import SCHEMA, closed
from tests.connectors.kafka.partitions.test_reviews import MILD, payments, points

LOCATE = partial(KafkaSource, "in", 0)
VALUES = [text.encode() for text in payments(points(1400, {300: MILD, 1300: MILD}))]


def feed(pipeline, start, stop):
    keys = [f"key-{row}".encode() for row in range(start, stop)]
    return pipeline.process(Batch(VALUES[start:stop], range(start, stop), keys)).events


def new(id_field=None, upsert=False):
    fields = FieldSettings(("x", "y"), exclude=() if id_field else ("id",), id_field=id_field)
    return Pipeline(Settings(fields, ModelSettings(window=256), upsert=upsert), LOCATE)


@pytest.mark.parametrize(
    ("id_field", "upsert", "name"),
    [("id", False, "p300"), ("id", True, "p300"), (None, True, "key-300"), (None, False, 300)],
)
def test_a_reason_names_the_mark_as_events_do_after_the_window_and_a_snapshot(
    id_field, upsert, name
):
    pipeline = new(id_field, upsert)
    feed(pipeline, 0, 400)
    [record] = pipeline.find("default", str(name), None)
    assert [event.id for event in pipeline.mark_outlier(*record).events] == [name]
    feed(pipeline, 400, 1200)
    pipeline = Pipeline.restore(pipeline.save(), LOCATE)

    [event] = [event for event in feed(pipeline, 1200, 1400) if event.seq == 1300]

    assert (event.explanation.decided_by, event.explanation.mark) == ("mark", name)
    assert reasons(event.explanation)[-1].endswith(f"record {name}")
    Draft202012Validator(closed(SCHEMA)).validate(json.loads(event.to_json()))
    [undone] = pipeline.mark_normal(*record, cluster=False).events
    assert (undone.action, undone.id, undone.source.offset) == ("cleared", name, 300)


def test_a_number_alone_is_not_taken_for_a_seq_which_every_model_has():
    pipeline = new()
    feed(pipeline, 0, 400)
    assert pipeline.find(None, "300", None) == []


def test_an_id_that_repeats_means_its_latest_record():
    pipeline = new("id")
    pipeline.process(Batch(VALUES[:200] * 2, range(400)))
    assert pipeline.find(None, "p199", None) == [("default", 399)]
    assert pipeline.find(None, "p199", [199]) == [("default", 199)]
