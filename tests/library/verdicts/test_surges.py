"""Ordinary records that are suddenly too many."""

import re

import numpy as np
import pandas as pd
import pytest

from stream_callout import Annotator, rank
from tests.library.metrics import MINUTE, MONDAY, lead
from tests.library.streams import verdicts

N, START = 5000, 3000


def requests(rng):
    return pd.DataFrame(
        {
            "level": rng.choice(["INFO", "FATAL"], N, p=[11 / 12, 1 / 12]),
            "client": [f"c{i}" for i in rng.integers(300, size=N)],
            "bytes": rng.lognormal(7, 0.6, N),
            "seconds": rng.normal(2, 0.3, N),
        }
    )


def copies(table, rng):
    rows = np.arange(START, START + 900)
    table.loc[rows, ["bytes", "seconds"]] = [1100, 2.1] * rng.normal(1, 1e-3, (900, 2))
    return rows, None


def one_level(table, rng):
    table.loc[START : START + 79, "level"] = "FATAL"
    return np.arange(START, START + 80), ("level", "FATAL")


def empty_field(table, rng):
    table.loc[START : START + 399, "bytes"] = np.nan
    return np.arange(START, START + 400), ("bytes", "missing")


def one_client(table, rng):
    rows = START + np.flatnonzero(rng.random(600) < 0.6)
    table.loc[rows, "client"] = "c7"
    return rows, ("client", "c7")


@pytest.mark.parametrize("surge", [copies, one_level, empty_field, one_client])
@pytest.mark.parametrize("seed", range(3))
def test_a_surge_is_one_collective_incident(surge, seed):
    rng = np.random.default_rng(seed)
    table = requests(rng)
    rows, named = surge(table, rng)
    result = Annotator().insert_many(table)
    [alert] = [event for event in result.events if event.alert]
    assert alert.seq in rows[:40]
    assert named in (None, (lead(alert).feature, lead(alert).value))
    for types in (verdicts(result.events), verdicts(rank(table).events)):
        assert np.mean([types.get(row) == "collective" for row in rows[30:]]) > 0.9
        assert len(types.keys() - set(rows)) < 10
    assert np.median(result.scores[rows]) > np.quantile(np.delete(result.scores, rows)[500:], 0.999)


@pytest.mark.parametrize("times", [None, MONDAY + MINUTE * np.arange(N)], ids=["table", "series"])
def test_the_reason_gives_the_share_now_and_the_usual_share(times):
    table = requests(rng := np.random.default_rng(0))
    one_level(table, rng)
    events = Annotator().insert_many(table, times=times).events
    [alert] = [event for event in events if event.alert and lead(event).feature == "level"]
    pattern = r"level is 'FATAL' in (\d+)% of the last 64 records, usually (\d+)%"
    now, usual = map(int, re.fullmatch(pattern, str(lead(alert))).groups())
    is_fatal = 100 * (table["level"] == "FATAL")
    assert now == pytest.approx(is_fatal[alert.seq - 63 : alert.seq + 1].mean(), abs=0.5)
    assert usual == pytest.approx(is_fatal[:START].mean(), abs=3)


def test_a_second_surge_is_told_too():
    table = requests(np.random.default_rng(0))
    for start in (1500, 2800, 4100):
        table.loc[start : start + 199, "bytes"] = np.nan
    alerts = [event.seq // 100 for event in Annotator().insert_many(table).events if event.alert]
    assert alerts == [15, 28, 41]


@pytest.mark.parametrize("order", ["sorted", 3, 12, 60])
def test_fields_that_come_in_runs_are_quiet(order):
    alerts = 0
    for rng in map(np.random.default_rng, range(10)):
        table = requests(rng).assign(client=[f"c{i}" for i in rng.integers(12, size=N)])
        if order == "sorted":
            table = table.sort_values(["client", "level"])
        else:
            first = np.maximum.accumulate(np.arange(N) * (rng.random(N) < 1 / order))
            table[["client", "level"]] = table[["client", "level"]].to_numpy()[first]
        events = Annotator().insert_many(table).events
        alerts += sum(event.alert and "usually" in str(event.explanation) for event in events)
    assert alerts <= 2


def test_a_rare_code_that_keeps_coming_stops_alerting():
    table = requests(np.random.default_rng(0))
    table.loc[(table.index > 1000) & (table.index % 160 < 3), "level"] = "AUDIT"
    assert 1 <= sum(event.alert for event in Annotator().insert_many(table).events) <= 2
