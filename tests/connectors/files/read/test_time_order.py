"""A file gives the events of its records in order of time, however its lines are ordered."""

import json
import math
import random
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.connectors.exports import minute, piped, write_lines
from tests.connectors.kafka.harness import COMMAND

HOURS, DIP = 24 * 30, 24 * 20 + 6
ORDERS = {
    "newest first": lambda rows: rows[::-1],
    "shuffled": lambda rows: random.Random(0).sample(rows, len(rows)),
    "halves swapped": lambda rows: rows[len(rows) // 2 :] + rows[: len(rows) // 2],
    "the last rows early": lambda rows: rows[:-40] + rows[-3:] + rows[-40:-3],
}


def cycle(host="web1", hours=HOURS):
    """A daily cycle, which once has the night's level at its peak."""
    rng = random.Random(host)
    loads = [100 + 60 * math.sin(hour * math.pi / 12) + rng.gauss(0, 3) for hour in range(hours)]
    return [
        {"time": f"{minute(60 * hour):%F %T}", "host": host, "load": 40 if hour == DIP else load}
        for hour, load in enumerate(loads)
    ]


def verdicts(result):
    return sorted(
        (e["model"], e["time"], e["action"], e["type"], e["alert"], e["score"])
        for e in result.lines
    )


def run(cli, rows, flags=""):
    pd.DataFrame(rows).to_csv("data.csv", index=False)
    return cli(f"annotate data.csv {flags}")


@pytest.mark.parametrize("hosts", [1, 3])
@pytest.mark.parametrize("order", ORDERS)
def test_the_events_are_those_of_the_sorted_file_and_name_their_own_lines(cli, order, hosts):
    rows = [
        row for hour in zip(*(cycle(f"web{n}") for n in range(hosts)), strict=True) for row in hour
    ]
    expected, rows = run(cli, rows), ORDERS[order](rows)

    result = run(cli, rows, "--output out.csv --report out.html --incidents out.jsonl")

    assert verdicts(result) == verdicts(expected)
    assert ("in order of" in expected.stderr, "in order of" in result.stderr) == (False, True)
    lines = [event["source"]["line"] for event in result.lines if event["alert"]]
    assert [rows[line - 2]["load"] for line in lines] == [40] * hosts
    written = pd.read_csv("out.csv")
    assert written.time.tolist() == [row["time"] for row in rows]
    assert "normal" not in set(written.outlier_type[[line - 2 for line in lines]])
    assert json.loads(Path("out.jsonl").read_text().split("\n")[0])["worst"] in result.lines


@pytest.mark.parametrize("flags", ["", "--every 1h"])
def test_series_that_follow_each_other_stay_so_and_none_falls_silent(cli, flags):
    short, long = cycle("web1", 24 * 22), cycle("web2")
    result = run(cli, short[::-1] + long[::-1], flags)
    assert verdicts(result) == verdicts(run(cli, short + long, flags))
    assert [event["time"] for event in result.lines if event["alert"]] == [
        minute(60 * DIP).timestamp()
    ] * 2


def test_a_bad_row_keeps_its_line_and_its_place_in_the_output(cli):
    rows = cycle()[::-1]
    rows[300] |= {"time": "soon"}
    result = run(cli, rows, "--output out.csv")
    assert 'line 302: "time" is "soon"' in result.stderr
    assert pd.read_csv("out.csv").outlier_type[300] == "rejected"


def test_the_records_of_pages_are_sorted_too(cli):
    rows = cycle()[::-1]
    write_lines({"items": rows[start : start + 50]} for start in range(0, HOURS, 50))
    result = cli("annotate data.jsonl")
    assert verdicts(result) == verdicts(run(cli, cycle()))
    assert [e["source"]["line"] for e in result.lines if e["alert"]] == [
        (HOURS - 1 - DIP) // 50 + 1
    ]


def test_a_file_on_standard_input_is_sorted_and_a_pipe_names_the_cause(cli):
    expected = run(cli, cycle()[::-1])
    with Path("data.csv").open() as file:
        printed = subprocess.check_output([COMMAND, "annotate", "-"], stdin=file)
    assert [json.loads(line)["seq"] for line in printed.splitlines()] == [
        e["seq"] for e in expected.lines
    ]
    assert "a pipe cannot be sorted" in cli(f"annotate {piped('data.csv')}").stderr


def test_a_pipe_that_is_in_order_is_told_nothing(cli):
    run(cli, cycle("web1") + cycle("web2"))
    assert "order" not in cli(f"annotate {piped('data.csv')}").stderr
