"""`--every`, against pandas."""

import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

LOCATE = partial(KafkaSource, "events", 0)
SETTINGS = Settings(FieldSettings(model_per="site"), ModelSettings(warmup=24), every=60.0)
START = 1_700_000_040  # A whole minute.


def events(outage=range(100, 104)):
    """150 minutes of events, each up to 20 seconds late."""
    rng = random.Random(0)
    times = [rng.uniform(0, 9000) for _ in range(15_000)] + [0.0, 8999.0]
    times = sorted((t for t in times if t // 60 not in outage), key=lambda t: t + rng.random() * 20)
    return [{"ts": START + t, "site": rng.choice("ab"), "ms": rng.gauss(90, 5)} for t in times]


def run(records, size, settings=SETTINGS, *, restores=False):
    pipeline, outcomes = Pipeline(settings, LOCATE), []
    for start in range(0, len(records), size):
        part = records[start : start + size]
        outcomes.append(pipeline.process(Batch(part, range(start, start + len(part)))))
        if restores:
            pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    return [*outcomes, pipeline.flush()]


def intervals(outcomes, model):
    tables = [part.table for o in outcomes for part in o.scored if part.model == model]
    rows = [record for table in tables for record in table.records]
    return pd.DataFrame(rows, index=np.concatenate([table.times for table in tables]))


@pytest.mark.parametrize("site", "ab")
def test_each_interval_has_the_count_and_the_mean(site):
    records = events()
    frame = pd.DataFrame(records).query("site == @site")
    expected = frame.set_index(pd.to_datetime(frame.ts, unit="s")).ms.resample("1min")
    outcomes = run(records, 1000)
    found = intervals(outcomes, site)
    assert found.index.tolist() == list(range(START, START + 9000, 60))
    assert found["count"].tolist() == expected.count().tolist()
    np.testing.assert_allclose(found.ms, expected.mean())
    assert sum(outcome.accepted for outcome in outcomes) == len(records)


def test_an_empty_interval_alerts():
    alerts = [e for outcome in run(events(), 1000) for e in outcome.events if e.alert]
    assert {e.model for e in alerts if 100 <= (e.time - START) / 60 < 104} == {"a", "b"}


def test_batches_and_restarts_change_nothing():
    whole, cut = run(events(), 20_000), run(events(), 497, restores=True)
    assert [e for o in cut for e in o.emissions] == [e for o in whole for e in o.emissions]
    assert intervals(cut, "a").equals(intervals(whole, "a"))


def test_a_record_after_its_interval_has_closed_is_rejected():
    records = events()
    records.insert(3000, {"ts": START + 5, "site": "a", "ms": 90})
    (rejection,) = [one for outcome in run(records, 1000) for one in outcome.rejections]
    assert (rejection.place, rejection.reason[-26:]) == (3000, "has closed; see --lateness")


def test_a_message_s_timestamp_serves_where_there_is_no_time():
    stamps = [START + 10.0 * row for row in range(600)]
    pipeline = Pipeline(Settings(every=60.0), LOCATE)
    outcome = pipeline.process(Batch([{"path": "/"}] * 600, range(600), None, stamps))
    assert set(intervals([outcome], "default")["count"]) == {6}
