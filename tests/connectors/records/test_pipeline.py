import json
import random
from functools import partial
from itertools import pairwise

import pytest
from msgspec import structs
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch, model_names

from stream_callout import Annotator, OutlierEvent, SnapshotError
from stream_callout._features.words import Word

LOCATE = partial(KafkaSource, "readings", 0)
MODEL = ModelSettings(window=64, warmup=24)
SETTINGS = {
    "one model": Settings(model=MODEL),
    "upsert": Settings(model=MODEL, upsert=True),
    "per key": Settings(model=MODEL, model_per_key=True),
    "per field under a cap": Settings(FieldSettings(model_per="site"), MODEL, max_models=3),
    "per field with upsert": Settings(FieldSettings(model_per="site"), MODEL, upsert=True),
    "by age": Settings(model=structs.replace(MODEL, max_age=50.0)),
}


def messages(seed, keys, count=1500):
    """Values and keys with outliers, bad records, gaps, a late feature and tombstones."""
    rng = random.Random(seed)
    for offset in range(count):
        site = rng.choices("abcd", [100, 100, 100, 1])[0]
        record = {"id": f"r{offset}", "site": site, "x": rng.gauss(0, 1), "y": rng.gauss(0, 1)}
        if rng.random() < 0.04:
            record["x"] += rng.choice([40, 400, -90])
        if rng.random() < 0.02:
            record["y"] = rng.choice([None, "timeout", "1,5"])
        if offset > count // 3 and rng.random() < 0.9:
            record["kind"] = rng.choices(["a", True, "rare"], [60, 40, 0.3])[0]
        if offset > count // 2:
            record["z"] = rng.gauss(0, 1)
        value = rng.choices([json.dumps(record).encode(), b"{", None], [200, 2, 1])[0]
        yield value, b"k%d" % rng.randrange(keys)


def run(settings, stream, cuts=(), *, restores=False):
    pipeline = Pipeline(settings, LOCATE)
    emissions, rejections = [], []
    for start, end in pairwise([0, *cuts, len(stream)]):
        values, keys = zip(*stream[start:end], strict=True)
        offsets = range(start, end)
        outcome = pipeline.process(Batch(values, offsets, keys, list(map(float, offsets))))
        emissions += outcome.emissions
        rejections += outcome.rejections
        if restores:
            pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    return emissions, rejections


def spelt(output):
    """NaN is not equal to itself, but its text is."""
    return [list(map(repr, part)) for part in output]


def stream_for(name, seed=0):
    return list(messages(seed, keys=3 if name == "per key" else 150))


@pytest.mark.parametrize("name", SETTINGS)
def test_batches_and_restarts_do_not_change_the_output(name):
    stream = stream_for(name)
    emissions, rejections = whole = run(SETTINGS[name], stream)
    assert len(emissions) > 10
    assert len(rejections) > 10
    assert spelt(run(SETTINGS[name], stream, range(1, len(stream)))) == spelt(whole)
    cuts = sorted(random.Random(1).sample(range(1, len(stream)), 40))
    assert spelt(run(SETTINGS[name], stream, cuts, restores=True)) == spelt(whole)


@pytest.mark.parametrize("upsert", [False, True])
def test_events_are_those_of_an_annotator_fed_by_hand(upsert):
    stream = stream_for("one model", seed=2)
    settings = Settings(FieldSettings(exclude=("kind",)), MODEL, upsert=upsert)
    emissions, rejections = run(settings, stream, range(9, 1500, 9))
    rejected = {rejection.place for rejection in rejections}
    annotator, expected, ids_by_key, own_ids = Annotator(window=64, warmup=24), [], {}, []
    for offset, (value, key) in enumerate(stream):
        if value is None:
            for id_ in dict.fromkeys(ids_by_key.pop(key, [])):
                expected += annotator.delete(id_)
        elif offset not in rejected:
            record = json.loads(value)
            own_ids.append(record.pop("id"))
            record.pop("kind", None)  # Text that appears late waits to show that it repeats.
            record["y"] = Word("timeout") if record["y"] == "timeout" else record["y"]
            id_ = key.decode() if upsert else own_ids[-1]
            ids_by_key.setdefault(key, []).append(id_)
            expected += annotator.insert(record, id=id_).events
    assert len(emissions) == len(expected) > 10
    for (event, place, _), wanted in zip(emissions, expected, strict=True):
        assert event.id == own_ids[event.seq] == f"r{place}"
        assert event.source == KafkaSource("readings", 0, place)
        plain = OutlierEvent(**{name: getattr(event, name) for name in wanted.__struct_fields__})
        if upsert and event.explanation:
            nearest_key = stream[int(event.explanation.nearest_id[1:])][1]
            explanation = structs.replace(event.explanation, nearest_id=nearest_key.decode())
            plain = structs.replace(plain, explanation=explanation)
        assert structs.replace(plain, id=wanted.id) == wanted


def test_an_id_that_repeats_replaces_nothing():
    rng = random.Random(0)
    records = [{"id": 7, "x": x} for x in [*(rng.random() for _ in range(40)), 1000, 0.5]]
    settings = Settings(FieldSettings(id_field="id"), MODEL)
    outcome = Pipeline(settings, LOCATE).process(Batch(records, range(42)))
    assert [(e.action, e.id) for e in outcome.events if e.seq == 40] == [("raised", 7)]


def test_the_least_recently_used_model_is_dropped():
    pipeline = Pipeline(SETTINGS["per field under a cap"], LOCATE)
    pipeline.process(Batch([{"site": site, "x": 1} for site in "abcad"], range(5)))
    first = pipeline.flush()
    assert (first.evicted, pipeline.model_count) == (1, 3)
    second = pipeline.process(Batch([{"site": site, "x": 1} for site in "ab"], range(5, 7)))
    assert {part.model: part.first_seq for part in second.scored} == {"a": 2, "b": 0}


def test_a_record_that_the_library_refuses_costs_only_itself():
    settings = Settings(model=structs.replace(MODEL, metric="haversine"))
    records = [{"lat": lat, "lon": 5} for lat in (10, 95, 11, 12, -95, *[10] * 30)]
    outcome = Pipeline(settings, LOCATE).process(Batch(records, range(35)))
    assert ([rejection.place for rejection in outcome.rejections], outcome.accepted) == ([1, 4], 33)


@pytest.mark.parametrize("parts", [[], [b"{}"]])
def test_a_malformed_state_is_refused(parts):
    with pytest.raises(SnapshotError, match="malformed"):
        Pipeline.restore(iter(parts), LOCATE)


def test_changed_settings_are_listed():
    changed = Settings(FieldSettings(features=("x",)), structs.replace(MODEL, window=512))
    assert changed.changes_from(Settings(model=MODEL)) == [
        "features was (), is ('x',)",
        "window was 64, is 512",
    ]


def test_only_the_models_that_changed_are_saved_again():
    pipeline = Pipeline(SETTINGS["per key"], LOCATE)
    pipeline.process(Batch([{"x": 1}] * 30, range(30), [b"a", b"b", b"c"] * 10))
    stored = dict(pipeline.save_changes(pytest.fail))
    pipeline.mark_saved()
    pipeline.process(Batch([{"x": 2}, None], [30, 31], [b"a", b"b"]))
    changes = dict(pipeline.save_changes(pytest.fail))
    assert [name for name, part in changes.items() if part is None] == ["c"]
    assert [part or stored[name] for name, part in changes.items()] == list(pipeline.save())


def test_a_message_for_several_pipelines_counts_once():
    settings = SETTINGS["per field with upsert"]
    message = json.dumps([{"site": site, "x": 1} for site in "aab"]).encode()
    assert model_names(settings, message, None) == {"a", "b"}
    batch = Batch([message] * 50, range(50), keeps=lambda _, model: model == "a")
    outcome = Pipeline(settings, LOCATE).process(batch)
    assert ({part.model for part in outcome.scored}, outcome.accepted) == ({"a"}, 100)


@pytest.mark.parametrize("upsert", [False, True])
def test_a_mark_clears_an_outlier_and_keeps_its_like_quiet(upsert):
    rng = random.Random(0)
    records = [{"x": 500 if row in (100, 300) else rng.random()} for row in range(320)]
    keys = [b"k%d" % row for row in range(320)]
    pipeline = Pipeline(Settings(model=MODEL, upsert=upsert), LOCATE)
    assert pipeline.process(Batch(records[:110], range(110), keys[:110])).events[-1].seq == 100
    for model, seq in (("other", 100), ("default", 110), ("default", -1)):
        with pytest.raises(KeyError):
            pipeline.mark_normal(model, seq)
    (event,) = pipeline.mark_normal("default", 100).events
    assert (event.action, event.source.offset) == ("cleared", 100)
    pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    later = pipeline.process(Batch(records[110:], range(110, 320), keys[110:])).events
    assert 300 not in [event.seq for event in later]


def test_maintenance_goes_by_the_message_s_time_if_the_record_has_none():
    rng = random.Random(0)
    records = [{"x": 500 if row in (100, 200) else rng.random()} for row in range(210)]
    settings = Settings(model=structs.replace(MODEL, maintenance=[(90, 110)]))
    batch = Batch(records, range(210), timestamps=list(map(float, range(210))))
    alerts = [e.source.offset for e in Pipeline(settings, LOCATE).process(batch).events if e.alert]
    assert (100 in alerts, 200 in alerts) == (False, True)
