"""A stored pipeline goes on after an upgrade, and under other settings."""

import msgspec
import pytest
from msgspec import structs
from stream_callout.connectors._records.pipeline import Pipeline

from stream_callout import SnapshotError
from tests.connectors.records.write_fixture import (
    FIXTURES,
    LOCATE,
    ODD_ROW,
    SAVED,
    SETTINGS,
    cases,
    metrics,
    readings,
)


def stored(version):
    return msgspec.msgpack.decode((FIXTURES / f"pipelines-v{version}.msgpack").read_bytes())


STATES = dict(zip(SETTINGS, stored(1), strict=True))


def changed(settings, fields=None, model=None, **own):
    return structs.replace(
        settings,
        fields=structs.replace(settings.fields, **fields or {}),
        model=structs.replace(settings.model, **model or {}),
        **own,
    )


@pytest.mark.parametrize(
    ("per", "firsts"), [(None, {"default": 80}), ("tags.host", {"a": 40, "b": 40})]
)
def test_an_upgrade_keeps_the_fields_and_the_models(per, firsts):
    pipeline = Pipeline.restore(iter(STATES[per]), LOCATE)
    pipeline.reconfigure(SETTINGS[per])
    pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    outcome = pipeline.process(metrics(SAVED, SAVED + 40))
    assert {part.model: part.first_seq for part in outcome.scored} == firsts
    assert (pipeline.choice.guesses, outcome.rejections) == ((), [])
    assert pipeline.choice.used == {"fields.idle", "timestamp", per, None}
    events = pipeline.process(metrics(SAVED + 40, SAVED + 41, idle=900)).events
    assert [event.source.offset for event in events if event.alert] == [SAVED + 40]


@pytest.mark.parametrize("case", cases())
@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_later_format_opens_whole(case, version):
    settings, rounds = cases()[case]
    pipeline = Pipeline.restore(iter(stored(version)[case]), LOCATE)
    assert pipeline.settings == settings
    outcome = pipeline.process(readings(rounds, 2 * SAVED))
    assert (pipeline.choice.features, outcome.rejections) == (("power",), [])
    odd = [
        e
        for e in outcome.events
        if e.alert and e.pattern != "silent" and e.explanation.features[0].value > 400
    ]
    assert [(e.model, e.seq) for e in odd] == [
        (host, ODD_ROW // (2 if settings.every else 1)) for host in "abc"
    ]
    silent = [event.model for event in outcome.events if event.pattern == "silent"]
    assert silent == ([] if settings.every else ["c"])


@pytest.fixture
def pipeline():
    pipeline = Pipeline(SETTINGS[None], LOCATE)
    pipeline.process(metrics(0, SAVED, user=1))
    return Pipeline.restore(pipeline.save(), LOCATE)


@pytest.mark.parametrize(
    "change",
    [
        {"max_models": 5},
        {"model": {"sensitivity": 2.0, "cooldown": 5}},
        {"model": {"window": 16}},
        {"model": {"window": 500}},
        {"model": {"direction": {"fields.idle": "up"}, "min_records": 2}},
        {"model": {"categories": ()}},
        {"fields": {"features": ("fields.user", "fields.idle")}},
        {"fields": {"time_field": "timestamp"}},
    ],
    ids=str,
)
def test_a_change_that_leaves_the_records_their_meaning_keeps_the_models(pipeline, change):
    settings = changed(pipeline.settings, **change)
    pipeline.reconfigure(settings)
    pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    assert pipeline.settings == settings
    outcome = pipeline.process(metrics(SAVED, SAVED + 2, user=1))
    assert [part.first_seq for part in outcome.scored] == [SAVED // 2] * 2


def test_a_new_rule_takes_effect(pipeline):
    pipeline.reconfigure(changed(pipeline.settings, model={"direction": "down"}))
    events = pipeline.process(metrics(SAVED, SAVED + 1, user=1, idle=900)).events
    assert [(event.action, event.alert) for event in events] == [("raised", False)]


@pytest.mark.parametrize(
    "change",
    [
        {"every": 60.0},
        {"upsert": True},
        {"fields": {"exclude": ("fields.user",)}},
        {"fields": {"model_per": "name"}},
        {"model": {"metric": "angular"}},
        {"model": {"shingle": 2}},
        {"model": {"categories": ("fields.user",)}},
    ],
    ids=str,
)
def test_any_other_is_refused_and_changes_nothing(pipeline, change):
    before = list(pipeline.save())
    with pytest.raises(SnapshotError, match=r"other settings \(\S+ was"):
        pipeline.reconfigure(changed(pipeline.settings, **change))
    assert list(pipeline.save()) == before
