"""A table that holds several series gets a model for each, and one that does not keeps one."""

import random
from datetime import timedelta
from pathlib import Path

import pytest
from stream_callout.connectors._files.read import source

from tests.connectors.exports import (
    ODD_ROW,
    ROWS,
    minute,
    odd_one,
    piped,
    readings,
    write_table,
)

LEVELS = {("a", "cpu"): 40, ("a", "mem"): 80_000, ("b", "cpu"): 70, ("b", "mem"): 95_000}
SERIES = [
    [
        (minute(row), where, what, value)
        for row, value in enumerate(readings(level, is_odd=level == 70))
    ]
    for (where, what), level in LEVELS.items()
]
INTERLEAVED = [row for rows in zip(*SERIES, strict=True) for row in rows]
IN_TURN = [row for rows in SERIES for row in rows]
RNG = random.Random(0)
ORDERS = {
    "interleaved": INTERLEAVED,
    "one after another": IN_TURN,
    "by host, then by time": sorted(INTERLEAVED, key=lambda row: row[1]),
    "with jitter": [(t + timedelta(seconds=RNG.uniform(0, 9)), *rest) for t, *rest in INTERLEAVED],
    "with rows missing": [row for index, row in enumerate(INTERLEAVED) if index % 37],
    "newest first": INTERLEAVED[::-1],
    "with a late start": [row for row in INTERLEAVED if row[1] == "b" or row[0] > minute(50)],
}


@pytest.mark.parametrize("order", ORDERS)
def test_the_columns_that_name_a_series_are_found(cli, order):
    write_table("at,where,what,v", ORDERS[order])
    found = cli("annotate data.csv")
    assert "a model for each where and what; see --model-per" in found.stderr
    assert odd_one(found)["model"] == "where=b,what=cpu"
    assert found.lines == cli("annotate data.csv --model-per where,what").lines


def test_a_series_that_begins_after_the_sample_is_found(cli, monkeypatch):
    monkeypatch.setattr(source, "_READ_AHEAD_RECORDS", 150)
    write_table("at,where,what,v", IN_TURN)
    assert odd_one(cli("annotate data.csv"))["model"] == "where=b,what=cpu"


def test_a_pipe_notices_the_next_series_when_it_comes(cli):
    write_table("at,where,what,v", SERIES[3] + SERIES[2])
    result = cli(f"annotate {piped('data.csv')}")
    assert "time starts over with each what" in result.stderr
    assert (odd_one(result)["model"], odd_one(result)["seq"]) == ("what=cpu", ODD_ROW)


def test_numbers_can_name_a_series(cli):
    stores = {7: readings(80_000), 12: readings(70, is_odd=True)}
    days = [minute(1440 * row).date() for row in range(ROWS)]
    rows = [(n, *pair) for n, sales in stores.items() for pair in zip(days, sales, strict=True)]
    write_table("Store,Date,Sales", rows)
    assert odd_one(cli("annotate data.csv"))["model"] == "12"


def test_series_at_irregular_times_are_told_by_their_levels(cli):
    rng = random.Random(1)
    rows = [
        (minute(row + rng.random() * 5), sensor, value)
        for sensor, level in (("x", 80_000), ("y", 70))
        for row, value in enumerate(readings(level, is_odd=sensor == "y"))
    ]
    write_table("time,sensor,temp", sorted(rows))
    assert odd_one(cli("annotate data.csv"))["model"] == "y"


def test_a_melted_table_needs_no_times(cli):
    write_table("metric,value", [row[2:] for row in INTERLEAVED if row[1] == "b"])
    assert odd_one(cli("annotate data.csv"))["model"] == "cpu"


@pytest.mark.parametrize("step", [lambda rng: 1, lambda rng: rng.expovariate(1), lambda rng: 0.01])
def test_categories_are_not_series(cli, step):
    rng, now, rows = random.Random(2), 0, []
    for value in readings(50, is_odd=True, rows=600):
        now += step(rng)
        rows.append((f"{minute(now):%F %R}", rng.choice("ABC"), rng.choice("xy"), value))
    write_table("time,country,channel,amount", rows)
    result = cli("annotate data.csv")
    assert odd_one(result)["model"] == "default"
    assert "--model-per" not in result.stderr


def test_a_doubt_is_said(cli):
    rng = random.Random(3)
    times = sorted(minute(rng.uniform(0, 500)) for _ in range(ROWS))
    write_table("time,host,v", zip(times, rng.choices("ab", k=ROWS), readings(5), strict=True))
    assert "if host names a series, use --model-per" in cli("annotate data.csv").stderr


def test_the_guess_can_be_overridden(cli):
    write_table("at,where,what,v", INTERLEAVED)
    assert "a model" not in cli("annotate data.csv --model-per none").stderr
    assert odd_one(cli("annotate data.csv --model-per what"))["model"] == "cpu"


def test_rank_finds_the_series_too(cli):
    write_table("at,where,what,v", INTERLEAVED)
    tops = {line["model"]: line for line in cli("rank data.csv --top 1").lines}
    assert tops["where=b,what=cpu"]["seq"] == ODD_ROW


def test_a_pipe_waits_for_three_rounds_of_many_series(cli):
    write_table(
        "time,host,v", [(minute(row // 50), f"h{row % 50}", row % 7) for row in range(1200)]
    )
    assert "a model for each host" in cli(f"annotate {piped('data.csv')}").stderr


def test_a_measure_with_a_cycle_names_no_series(cli):
    rng = random.Random(4)
    rows = [(minute(10 * row + rng.randrange(30)), row % 9 * 5, rng.random()) for row in range(900)]
    write_table("time,level,v", rows)
    assert "features: level, v;" in cli("annotate data.csv").stderr


def test_numbered_series_that_are_polled_a_moment_apart(cli):
    series = {-1: readings(40), 0: readings(70, is_odd=True), 1: readings(300)}
    rows = [
        (minute(row + index / 1000), index, own[row])
        for row in range(ROWS)
        for index, own in series.items()
    ]
    write_table("time,gpu,watts", rows)
    assert odd_one(cli("annotate data.csv"))["model"] == "0"


def test_a_training_log_has_steps_and_no_times(cli):
    rows = [
        (what, 10 * step, row[3])
        for what, own in (("loss", SERIES[2]), ("lr", SERIES[3]))
        for step, row in enumerate(own)
    ]
    write_table("tag,step,value", rows)
    result = cli("annotate data.csv")
    assert (odd_one(result)["model"], "features: value;" in result.stderr) == ("loss", True)


def test_each_table_of_influxdb_has_its_own_header(cli):
    def table(number, tags, rows):
        header = f",result,table,_time,_value,_field{tags}"
        notes = [mark + ",x" * header.count(",") for mark in ("#group", "#datatype", "#default")]
        cells = [f",,{number},{t},{v},{what}{tags}" for t, _, what, v in rows]
        return [*notes, header, *cells, ""]

    lines = table(0, "", SERIES[3]) + table(1, ",rack", SERIES[2])
    Path("data.csv").write_text("\n".join(lines))
    result = cli("annotate data.csv")
    assert (result.exit_code, odd_one(result)["seq"]) == (0, ODD_ROW)


def test_a_melted_table_without_times_is_told_by_its_names_on_a_pipe(cli):
    write_table("variable,value", [row[2:] for row in SERIES[3] + SERIES[2]])
    assert odd_one(cli(f"annotate {piped('data.csv')}"))["model"] == "cpu"
