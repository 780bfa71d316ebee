"""The first records of a stream, and fields that come later."""

import json
import random
from functools import partial

import pytest
from stream_callout.connectors._records.errors import InputError
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

from tests.connectors.records.write_fixture import metrics

LOCATE = partial(KafkaSource, "readings", 0)


def good(count, **more):
    rng = random.Random(0)
    return [
        {"v": [rng.random(), rng.random()], "load": rng.random()}
        | {name: make(row) for name, make in more.items()}
        for row in range(count)
    ]


def process(records, settings=None):
    pipeline = Pipeline(settings or Settings(), LOCATE)
    values = [json.dumps(record).encode() for record in records]
    return pipeline, pipeline.process(Batch(values, range(len(values))))


@pytest.mark.parametrize("missing", ["impute", "reject"])
@pytest.mark.parametrize(
    "stray", [{"v": [1, 2, 3], "load": 1}, {"hello": "world"}, "test", {"v": [1], "load": "high"}]
)
def test_a_stray_first_record_costs_only_itself(stray, missing):
    settings = Settings(model=ModelSettings(missing=missing))
    pipeline, outcome = process([stray, *good(200)], settings)
    (rejection,) = outcome.rejections
    assert (rejection.place, json.loads(rejection.message.value)) == (0, stray)
    assert (outcome.accepted, {*pipeline.choice.features}) == (200, {"v.0", "v.1", "load"})


def test_a_stray_first_number_does_not_fix_the_shape():
    _, outcome = process([{"ping": 1}, *good(200)], Settings(model=ModelSettings(missing="reject")))
    assert [rejection.place for rejection in outcome.rejections] == [0]


@pytest.mark.parametrize("model_per", [None, "host"])
def test_a_gross_value_does_not_wait_for_the_rest_of_the_first_records(model_per):
    records = good(60, host=lambda row: "ab"[row % 2], ts=lambda row: 1.7e9 + row // 2 * 3600)
    settings = Settings(FieldSettings(model_per=model_per))
    assert not process(records, settings)[1].scored
    records[-1]["load"] = 500
    _, outcome = process(records, settings)
    assert {part.model: len(part.scores) for part in outcome.scored} == {"a": 30, "b": 30}
    assert {emission.cause for emission in outcome.emissions} <= {59}


def test_a_series_with_large_values_does_not_hurry_the_first_round():
    records = [
        {"ts": 1.7e9 + 60 * (row // 12), "what": f"m{row % 12}", "v": 10 ** (row % 12) + row % 5}
        for row in range(240)
    ]
    assert process(records)[0].model_count == 12


def test_ever_new_names_are_left_out_with_one_message_and_one_that_stays_is_let_in():
    records = good(3000, by_user=lambda row: {f"u{row}": 1.5, f"w{row}": 2.5})
    for record in records[2000:]:
        record["late"] = record["load"]
    pipeline, outcome = process(records)
    assert (outcome.accepted, pipeline.choice.features) == (3000, ("v.0", "v.1", "load", "late"))
    assert len(pipeline.choice.roles) == 4
    assert sum("ever new field names" in notice for notice in outcome.notices) == 1


@pytest.mark.parametrize(
    ("fields", "meant"),
    [({"model_per": "host"}, "tags.host"), ({"features": ("fields.idel",)}, "fields.idle")],
)
def test_a_misspelt_option_gets_the_closest_match_in_an_envelope_too(fields, meant):
    with pytest.raises(InputError, match=f'did you mean "{meant}"'):
        Pipeline(Settings(FieldSettings(**fields)), LOCATE).process(metrics(0, 200))


def test_a_field_for_the_models_that_no_record_has_is_said():
    _, outcome = process(good(5), Settings(FieldSettings(model_per="site")))
    assert "no record has site so far; see --model-per" in outcome.notices


def test_the_first_records_wait_for_three_rounds_of_many_series():
    records = good(1200, host=lambda row: f"h{row % 150}", ts=lambda row: 1.7e9 + row * 0.4)
    assert process(records)[0].model_count == 150


def test_a_field_that_appears_late_is_judged_within_a_few_hundred_records():
    records = good(9400)
    for record in records[9000:]:
        record["late"] = record["v"][0] * 7919 % 1
    records[9300]["late"] = 50
    alerts = [event for event in process(records)[1].events if event.alert and event.seq >= 9000]
    assert [(e.seq, e.explanation.features[0].feature) for e in alerts] == [(9300, "late")]


@pytest.mark.parametrize("missing", ["impute", "reject"])
@pytest.mark.parametrize(
    "stray",
    [
        {"x": 1},
        {"name": "cpu", "tags": {}, "fields": {"v": 1}, "timestamp": 1_700_000_000},
        {"op": "c", "after": {"id": 10**30, "v": 1}, "source": {"table": "t"}},
    ],
)
def test_a_stray_in_another_layout_changes_nothing_for_the_rest(stray, missing):
    rng = random.Random(0)
    records = [stray, *({"x": rng.random(), "kind": "a"} for _ in range(200))]
    records[190]["x"] = 900
    pipeline = Pipeline(Settings(model=ModelSettings(missing=missing)), LOCATE)
    outcome = pipeline.process(Batch(records, range(201), [b"one key"] * 201))
    assert {rejection.place for rejection in outcome.rejections} <= {0}
    assert [e.action for e in outcome.events if e.source.offset == 190] == ["raised"]
    assert Pipeline.restore(pipeline.save(), LOCATE).choice == pipeline.choice


@pytest.mark.parametrize(("per", "needed"), [("none", 3), (None, 8)])
def test_a_breach_among_the_first_records_does_not_wait_for_the_others(per, needed):
    records = good(needed)
    records[2]["load"] = 1.01
    fields = FieldSettings(model_per=per)
    assert process(records, Settings(fields))[1].events == []
    _, outcome = process(records, Settings(fields, ModelSettings(above={"load": 1})))
    assert [(event.seq, event.alert) for event in outcome.events] == [(2, True)]
