"""Frames go in with their times, and verdicts come out as frames."""

import json
import warnings
from datetime import UTC

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest

from stream_callout import Annotator, CallOut, RecordError

TIMES = pd.date_range("2026-03-02", periods=24 * 21, freq="h")
SECONDS = [time.replace(tzinfo=UTC).timestamp() for time in TIMES]
DIP = 24 * 18 + 6
SPELLINGS = {
    "seconds": SECONDS,
    "datetimes": TIMES,
    "with a zone": TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "text": TIMES.astype(str),
    "text with an offset": [
        t.isoformat() for t in TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")
    ],
}


def shop(times=TIMES):
    """A daily cycle that once has the night's level at its peak, which only its times can show."""
    load = 100 + 60 * np.sin(np.arange(len(TIMES)) * np.pi / 12)
    load += np.random.default_rng(0).normal(0, 3, len(load))
    load[DIP] = 40
    return pd.DataFrame({"time": times, "load": load}, index=[f"r{n}" for n in range(len(load))])


@pytest.fixture(scope="module")
def expected():
    events = Annotator().insert_many(shop()[["load"]], times=SECONDS).events
    assert [event.seq for event in events if event.alert] == [DIP]
    return events


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("convert", [lambda f: f, pl.from_pandas, lambda f: f.to_dict("records")])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_column_holds_the_times(expected, spelling, convert):
    records, events = convert(shop(SPELLINGS[spelling])), []
    assert Annotator().insert_many(records, times="time").events == expected
    CallOut(time_field="time", on_event=events.append).learn_many(records)
    assert tuple(events) == expected


def test_so_does_a_key_an_index_or_the_column_of_an_array(expected):
    frame, events = shop(SPELLINGS["text"]), []
    model = CallOut(time_field="time", on_event=events.append)
    for record in frame.to_dict("records"):
        model.score_one(record)
        model.learn_one(record)
    assert tuple(events) == expected
    assert Annotator().insert_many(frame.set_index("time"), times="time").events == expected
    cells = frame.to_numpy()
    assert Annotator().insert_many(cells, times="time", columns=frame.columns).events == expected


def test_numbers_too_large_for_seconds_are_a_finer_unit_or_get_a_warning(expected):
    frame = shop([1000 * int(seconds) for seconds in SECONDS])
    assert Annotator().insert_many(frame, times="time").events == expected
    with pytest.warns(UserWarning, match="taken for seconds"):
        CallOut(time_field="time").learn_many(frame)


def test_a_wrong_name_or_time_is_named_and_nothing_is_learned():
    annotator, frame = Annotator(), shop(SPELLINGS["text"])
    with pytest.raises(RecordError, match="did you mean 'time'"):
        annotator.insert_many(frame, times="Time")
    with pytest.raises(RecordError, match="3 column names"):
        annotator.insert_many(np.zeros((6, 4)), times="t", columns=["t", "a", "b"])
    frame.loc["r7", "time"] = "03/02/2026"
    with pytest.raises(RecordError, match=r"'03/02/2026'.*ISO 8601") as raised:
        annotator.insert_many(frame, times="time")
    assert (raised.value.row, annotator.seq) == (7, 0)


@pytest.mark.parametrize("convert", [lambda f: f, pl.from_pandas])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_that_were_not_named_are_not_missed_in_silence(spelling, convert):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((UserWarning, RecordError), match="times='time'"),
    ):
        Annotator().insert_many(convert(shop(SPELLINGS[spelling])))


def test_nor_are_times_that_go_backwards():
    with pytest.warns(UserWarning, match="sort them"):
        Annotator().insert_many(shop()[::-1], times="time")


@pytest.mark.filterwarnings("error")
def test_other_columns_get_no_warning():
    frame = pd.DataFrame({"ip": "10.1.2.200", "rx": SECONDS, "time_ms": 5, "day": "2026-03-02"})
    assert len(Annotator(categories=["ip", "day"]).insert_many(frame).scores) == len(frame)


def test_verdicts_come_as_a_frame_on_the_index_of_the_input():
    annotator, frame = Annotator(), shop()
    annotator.insert_many(frame[:200], times="time")
    annotations = annotator.insert_many(frame[200:], times="time")

    verdicts = annotations.to_frame()

    assert list(verdicts) == ["score", "type", "alert", "severity", "incident", "reason", "cluster"]
    assert (list(verdicts.index), list(verdicts.score)) == (
        list(frame.index[200:]),
        list(annotations.scores),
    )
    [event] = [event for event in annotations.events if event.alert]
    row = verdicts.loc[f"r{DIP}"].tolist()[1:-1]
    assert row == ["local", True, event.severity, DIP, str(event.explanation)]
    assert (verdicts.alert.sum(), verdicts.type.count(), verdicts.incident.count()) == (1, 1, 1)


@pytest.mark.parametrize(
    "convert", [np.array, pl.DataFrame, lambda X: pd.DataFrame(X).astype(float)]
)
def test_a_frame_has_the_last_verdict_on_each_record(convert):
    X = np.random.default_rng(0).uniform(size=(600, 2))
    X[[300, 500, 501, 502]] = [[-90, 0], [90, 90], [90, 90], [90, 90]]
    ids = [300 if row == 400 else row for row in range(600)]

    verdicts = Annotator().insert_many(convert(X), ids).to_frame()

    assert isinstance(verdicts, pl.DataFrame if convert is pl.DataFrame else pd.DataFrame)
    types = {row: kind for row, kind in enumerate(verdicts["type"]) if isinstance(kind, str)}
    assert types == dict.fromkeys([500, 501, 502], "collective")


def test_an_event_as_a_dict_is_its_json(expected):
    assert [event.to_dict() for event in expected] == json.loads(msgspec.json.encode(expected))


def test_a_category_of_integers_is_a_category():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"status": rng.choice([200, 404], 900), "ms": rng.uniform(9, 11, 900)})
    frame.loc[800, "status"] = 302
    annotator = Annotator()

    events = annotator.insert_many(frame.astype({"status": "category"})).events

    assert events == Annotator(categories=["status"]).insert_many(frame).events
    assert [event.seq for event in events] == [800]
    assert annotator.insert({"status": 200, "ms": 10}).type is None
