"""A model that fails is replaced, and costs the others nothing."""

from functools import partial

import pytest
from msgspec import structs
from stream_callout.connectors._records.models import failures
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

from stream_callout._hosting import HostedAnnotator
from tests.connectors.brittle import ANNOTATOR, FATAL, UNSAVABLE, Brittle, two_hosts
from tests.connectors.records.models.test_heartbeat import merged, series

LOCATE = partial(KafkaSource, "readings", 0)
SETTINGS = Settings(FieldSettings(model_per="host"), ModelSettings(window=128, warmup=64))
FAR = 900.0
REASON = 'model "a" failed with IndexError "out of bounds"; a new one takes its place'


@pytest.fixture
def pipeline():
    return Pipeline(SETTINGS, LOCATE)


@pytest.fixture
def brittle(monkeypatch):
    monkeypatch.setattr(f"stream_callout.connectors.{ANNOTATOR}", Brittle)


def fail(*_, **__):
    raise IndexError("out of bounds")


def feed(pipeline, records, start=0):
    return pipeline.process(Batch(records, range(start, start + len(records))))


def places(outcome):
    return [rejection.place for rejection in outcome.rejections]


def endings(*outcomes):
    told = [news.incident for outcome in outcomes for news in outcome.incidents]
    return [(one.model, one.id, one.ending) for one in told if one.worst.score > 50]


@pytest.mark.usefixtures("brittle")
@pytest.mark.parametrize("size", [1, 10, 50, 1000])
def test_a_failure_costs_one_record_however_the_batches_are_cut(pipeline, size):
    records = two_hosts(800, {300: FAR, 302: FATAL, 305: FAR, 700: FAR})
    outcomes = [feed(pipeline, records[at : at + size], at) for at in range(0, 800, size)]

    [rejection] = [one for outcome in outcomes for one in outcome.rejections]
    assert (rejection.place, rejection.reason, rejection.record) == (302, REASON, records[302])
    assert (sum(outcome.accepted for outcome in outcomes), pipeline.failures) == (799, 1)
    of_a = [told[1:] for told in endings(*outcomes) if told[0] == "a"]
    assert of_a[:3] == [(150, None), (150, "displaced"), (198, None)]
    undisturbed = feed(Pipeline(SETTINGS, LOCATE), two_hosts(800, {305: FAR})).events
    of_b = [event for outcome in outcomes for event in outcome.events if event.model == "b"]
    assert of_b == [event for event in undisturbed if event.model == "b"] != []


@pytest.mark.parametrize(("count", "rejected"), [(3000, 1), (401, 0)], ids=["within", "at the end"])
def test_what_a_real_annotator_had_judged_in_the_failed_call_is_kept(count, rejected, monkeypatch):
    def fail_after_the_outlier(bands):
        if FAR in bands.values:
            fail()

    records = [record for _, record in series("a", range(count))]
    records[400]["v"] = FAR
    settings = structs.replace(SETTINGS, model=ModelSettings())
    send = HostedAnnotator.send_bands_to
    monkeypatch.setattr(
        HostedAnnotator, "send_bands_to", lambda m, _: send(m, fail_after_the_outlier)
    )
    pipeline = Pipeline(settings, LOCATE)
    pipeline.keep_bands()
    outcome = feed(pipeline, records)
    assert (pipeline.failures, len(outcome.rejections)) == (1, rejected)
    assert outcome.accepted == count - rejected
    assert 400 in [event.source.offset for event in outcome.events if event.alert]


def test_records_whose_verdicts_are_lost_are_all_rejected(pipeline, monkeypatch):
    def learn_and_fail(*arguments, **options):
        insert_many(*arguments, **options)
        fail()

    records, insert_many = two_hosts(400, {300: FAR}), HostedAnnotator.insert_many
    before = feed(pipeline, records[:302])
    monkeypatch.setattr(HostedAnnotator, "insert_many", learn_and_fail)
    monkeypatch.setattr(HostedAnnotator, "abandon", fail)
    monkeypatch.setattr(HostedAnnotator, "open_incidents", fail)
    outcome = feed(pipeline, records[302::2], 302)
    assert endings(before) == [("a", 150, None)]
    assert (places(outcome), outcome.accepted) == (list(range(302, 351)), 0)


def test_a_call_that_fails_as_a_whole_does_not_cost_all_its_records(pipeline, monkeypatch):
    records = two_hosts(400, {})
    feed(pipeline, records[:200])
    monkeypatch.setattr(HostedAnnotator, "insert_many", fail)
    outcome = feed(pipeline, records[200:], 200)
    assert (places(outcome), outcome.accepted) == ([200, 201], 198)


def test_if_every_record_fails_each_is_rejected_and_few_are_logged(pipeline, monkeypatch, caplog):
    monkeypatch.setattr(HostedAnnotator, "insert", fail)
    monkeypatch.setattr(HostedAnnotator, "insert_many", fail)
    outcome = feed(pipeline, two_hosts(200, {}))
    assert (places(outcome), outcome.accepted) == (list(range(200)), 0)
    assert caplog.messages[0] == REASON
    assert [one.exc_info[0] for one in caplog.records] == [IndexError] * 10
    monkeypatch.setattr(failures, "_LOGGING_SECONDS", 0)
    feed(pipeline, two_hosts(1, {}), 200)
    assert len(caplog.records) == 11


@pytest.mark.usefixtures("brittle")
def test_a_first_record_that_fails_keeps_its_message(pipeline):
    values = [b'{"host": "a", "x": %r}' % x for x in (0.1, 0.2, FATAL, 0.3, 0.4)]
    assert not feed(pipeline, values).rejections
    [rejection] = pipeline.flush().rejections
    assert (rejection.place, rejection.message.value, rejection.cause) == (2, values[2], 4)


@pytest.mark.usefixtures("brittle")
def test_an_interval_that_fails_is_rejected_by_the_record_that_closes_it():
    pipeline = Pipeline(structs.replace(SETTINGS, every=60.0), LOCATE)
    records = [{"time": 1_700_000_040 + 60 * n, "x": n / 7} for n in range(200)]
    records[150]["x"] = FATAL
    feed(pipeline, records[:151])
    [rejection] = feed(pipeline, records[151:], 151).rejections
    assert rejection.place == 150 < rejection.cause
    assert b'"x":0.25' in rejection.message.value


@pytest.mark.parametrize(
    ("method", "act"),
    [
        ("flush", Pipeline.flush),
        ("delete", lambda pipeline: pipeline.process(Batch([None], [302], [b"key"]))),
        ("mark_normal", lambda pipeline: pipeline.mark_normal("default", 300)),
    ],
)
def test_any_other_call_that_fails_ends_the_incidents_too(monkeypatch, method, act):
    pipeline = Pipeline(structs.replace(SETTINGS, fields=FieldSettings(("x", "y"))), LOCATE)
    pipeline.process(Batch(two_hosts(302, {300: FAR}), range(302), [b"key"] * 302))
    monkeypatch.setattr(HostedAnnotator, method, fail)
    outcome = act(pipeline)
    assert (endings(outcome), pipeline.failures) == ([("default", 300, "displaced")], 1)
    assert len(outcome.rejections) == (method == "mark_normal")
    assert feed(pipeline, two_hosts(1, {}), 303).scored[0].first_seq == 0


def test_a_series_that_fails_in_falling_silent_is_replaced(monkeypatch):
    pipeline = Pipeline(Settings(FieldSettings(model_per="host")), LOCATE)
    monkeypatch.setattr(HostedAnnotator, "fall_silent", fail)
    outcome = feed(pipeline, merged(series("a", range(300)), series("b", range(600))))
    assert (pipeline.failures, outcome.accepted) == (1, 900)


@pytest.mark.usefixtures("brittle")
def test_a_model_that_cannot_be_saved_is_saved_as_a_new_one(pipeline):
    records, outcomes = two_hosts(400, {298: UNSAVABLE, 300: FAR}), []
    feed(pipeline, records[:302])
    parts = [part for _, part in pipeline.save_changes(outcomes.append)]
    assert (endings(*outcomes), pipeline.failures) == ([("a", 150, "displaced")], 1)
    for each in (pipeline, Pipeline.restore(iter(parts), LOCATE)):
        scored = feed(each, records[302:], 302).scored
        assert {part.model: part.first_seq for part in scored} == {"a": 0, "b": 151}


@pytest.mark.usefixtures("brittle")
def test_failed_fits_still_count_once_their_model_is_gone(monkeypatch):
    monkeypatch.setattr(HostedAnnotator, "failed_fits", 2)
    pipeline = Pipeline(structs.replace(SETTINGS, max_models=2), LOCATE)
    feed(pipeline, [*two_hosts(200, {100: FATAL}), {"host": "c", "x": 0, "y": 0}])
    usage = pipeline.usage
    assert (usage.models, usage.failures, usage.failed_fits) == (2, 1, 4 * 2)
