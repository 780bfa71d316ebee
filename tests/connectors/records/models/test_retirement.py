"""A series may end: a person retires it, or its silence expires."""

import pytest
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

from tests.connectors.records.models.test_heartbeat import LOCATE, START, merged, series

every_way = pytest.mark.parametrize("size", [10_000, 97])
HOUR, WEEK = 60, 7 * 24 * 60


def story(records, size, retired_at=None):
    """The news of incidents, each with the minute of the record that brought it."""
    pipeline, news = Pipeline(Settings(FieldSettings(model_per="host")), LOCATE), []
    minutes = [(record["ts"] - START) / 60 for record in records]
    mark = None if retired_at is None else minutes.index(retired_at)
    cuts = sorted({*range(0, len(records), size), mark or 0})
    for start, stop in zip(cuts, [*cuts[1:], len(records)], strict=True):
        if start == mark:
            news += [(retired_at, one) for one in pipeline.retire("a").incidents]
        outcome = pipeline.process(Batch(records[start:stop], range(start, stop)))
        news += [(minutes[one.cause], one) for one in outcome.incidents]
        pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    return [(at, one.incident.worst.pattern, one.incident.ending) for at, one in news]


def hosts(minutes_of_a, end=600, step=1, faulty=()):
    own = series("a", minutes_of_a)
    for minute, record in own:
        record["v"] += 50 * (minute in faulty)
    return merged(own, series("b", range(0, end, step)))


@every_way
def test_a_series_that_is_retired_in_advance_stops_without_a_silence(size):
    records = hosts(range(400))
    assert story(records, size) == [(405, "silent", None)]
    assert story(records, size, retired_at=300) == []


@every_way
def test_until_it_stops_it_alerts_and_then_its_incident_ends(size):
    records = hosts(range(400), faulty=[399])
    assert story(records, size, retired_at=300) == [(399, "spike", None), (405, "spike", "cleared")]


@every_way
def test_the_mark_ends_an_open_incident_for_good(size):
    records = hosts(range(400), faulty=range(350, 400))
    told = [(at, ending) for at, _, ending in story(records, size, retired_at=360)]
    assert told == [(350, None), (360, "cleared")]


@every_way
@pytest.mark.parametrize("retired_at", [200, 302, 320])
def test_a_retired_series_that_returns_is_watched_again(size, retired_at):
    records = hosts([*range(300), *range(400, 500)])
    *_, second_stop = story(records, size)
    resolved = [(305, "silent", None), (320, "silent", "cleared")] * (retired_at == 320)
    assert story(records, size, retired_at) == [*resolved, second_stop]
    assert second_stop[0] > 500


@every_way
def test_a_silence_expires_after_a_week_and_ends_what_was_open(size):
    records = hosts(range(0, 300 * HOUR, HOUR), 600 * HOUR, HOUR, faulty=[299 * HOUR])
    spike, (since, *silence), *ends = story(records, size)
    assert (spike[1:], silence) == (("spike", None), ["silent", None])
    assert ends == [(since + WEEK, "silent", "expired"), (since + WEEK, "spike", "expired")]


def test_a_breach_pages_again_when_a_retired_series_returns_with_it():
    settings = Settings(FieldSettings(model_per="host"), ModelSettings(above=40))
    pipeline, records = Pipeline(settings, LOCATE), hosts(range(300), 400, faulty=range(290, 300))
    pipeline.process(Batch(records[:590], range(590)))
    pipeline.retire("a")
    records = [*records[590:], {"host": "a", "ts": START + 60 * 400, "v": 50}]
    outcome = pipeline.process(Batch(records, range(590, 590 + len(records))))
    assert [event.seq for event in outcome.events if event.alert] == [300]
