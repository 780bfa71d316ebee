import csv
import json
import random
from pathlib import Path

import msgspec
import pandas as pd
import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main
from stream_callout.connectors._cli.files import annotate
from stream_callout.connectors._files import annotate as annotating
from stream_callout.connectors._files.write import tally
from stream_callout.connectors._report.fleet import Fleet

from stream_callout import Annotator


def library_events(frame, **settings):
    annotator = Annotator(**settings)
    events = [*annotator.insert_many(frame).events, *annotator.flush()]
    assert events
    return json.loads(msgspec.json.encode(events))


def without_origin(events):
    return [{k: v for k, v in event.items() if k not in ("model", "source")} for event in events]


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_gives_the_events_of_the_library(cli, points):
    result = cli("annotate points.csv")
    assert result.exit_code == 0
    assert without_origin(result.lines) == library_events(points)
    assert all(e["source"] == {"file": "points.csv", "line": e["seq"] + 2} for e in result.lines)
    assert result.stderr == "points.csv: features: x, y; left out: nothing\n"


def test_options_reach_the_model(cli, points):
    result = cli("annotate points.csv --window 500 --metric manhattan --sensitivity 2 --no-scale")
    expected = library_events(points, window=500, metric="manhattan", sensitivity=2, scale=False)
    assert without_origin(result.lines) == expected


def test_a_short_file_is_judged_at_its_end(cli):
    values = [*(random.Random(i).random() for i in range(50)), 500]
    Path("short.jsonl").write_text("".join(f'{{"v": {value}}}\n' for value in values))
    assert 50 in [event["seq"] for event in cli("annotate short.jsonl").lines]


def test_rejected_rows_are_reported_and_change_no_event(cli, points):
    lines = Path("points.csv").read_text().splitlines()
    lines[500:500] = ["1,inf", "1,2,3"]
    Path("dirty.csv").write_text("\n".join(lines))
    result = cli("annotate dirty.csv --output rows.csv")
    assert result.exit_code == 3
    assert 'dirty.csv line 501: "y" is infinite' in result.stderr
    assert "dirty.csv line 502: the row has 3 fields" in result.stderr
    assert f"rejected 2 of {len(points) + 2:,} records" in result.stderr
    assert without_origin(result.lines) == library_events(points)
    rejected = {"x": "1", "y": "inf", "outlier_type": "rejected", "outlier_score": ""}
    assert read_rows("rows.csv")[499] == rejected | {"outlier_cluster": "", "outlier_reason": ""}


def test_each_model_sees_only_its_own_records(cli, points):
    points.assign(site=["a", "b"] * (len(points) // 2)).to_csv("sites.csv", index=False)
    events = cli("annotate sites.csv --model-per site").lines
    for site, start in (("a", 0), ("b", 1)):
        own = [event for event in events if event["model"] == site]
        assert without_origin(own) == library_events(points[start::2])


def test_too_many_models_are_refused_unless_a_cap_is_given(cli):
    Path("users.csv").write_text("user,v\n" + "".join(f"u{i},{i % 7}\n" for i in range(10_001)))
    refused = cli("annotate users.csv --model-per user")
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "more values than the limit of 10,000 models" in refused.stderr
    Path("few.csv").write_text("user,v\na,1\nb,5\nc,2\n")
    capped = cli("annotate few.csv --model-per user --max-models 2")
    assert capped.exit_code == 0
    assert "--max-models: 1" in capped.stderr


def test_the_limit_of_models_holds_late_in_a_file(cli, monkeypatch):
    (option,) = [param for param in annotate.params if param.name == "max_models"]
    monkeypatch.setattr(option, "default", 2)
    Path("few.csv").write_text("user,v\n" + "a,1\n" * 200 + "b,5\nc,2\n")
    assert "the limit of 2 models" in cli("annotate few.csv --model-per user").stderr


def test_log_lines_by_edit_distance(cli):
    rng = random.Random(0)
    lines = [f"GET /items/{rng.randrange(1000)}, 200, {rng.randrange(99)} ms" for _ in range(400)]
    lines[300] = "kernel panic: not syncing: attempted to kill init! exit code 0x0000000b " * 3
    Path("app.log").write_text("\n".join(lines))
    events = cli("annotate app.log --metric levenshtein").lines
    assert without_origin(events) == library_events(lines, metric="levenshtein")
    assert {"file": "app.log", "line": 301} in [event["source"] for event in events]


def test_a_text_too_long_to_compare_is_rejected(cli):
    Path("app.log").write_text("started\n" + "x" * 70_000)
    assert "line 2: the text is longer" in cli("annotate app.log --metric levenshtein").stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--features xx,y", 1, 'points.csv: --features: there is no field "xx"'),
        ("--id-field serial", 1, "the fields are x, y"),
        ("--max-age 5m", 1, "--time-field"),
        ("--metric haversine", 1, "the latitude and the longitude"),
        ("--window 1", 2, "--window"),
        ("--metric haversine --shingle 2", 2, "shingle must be 1"),
        ("--output points.csv", 2, "overwrite the input"),
        ("--output nowhere/rows.csv", 2, "not a folder"),
        ("--encoding klingon", 2, "not an encoding"),
    ],
)
def test_a_wrong_option_ends_in_a_message(cli, points, arguments, status, message):
    result = cli(f"annotate points.csv {arguments}")
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


def test_the_output_has_each_row_with_its_final_type(cli, points):
    events = cli("annotate points.csv --output rows.csv --report report.html").lines
    assert "retyped" in {event["action"] for event in events}
    expected = ["normal"] * len(points)
    for event in events:
        expected[event["seq"]] = "normal" if event["action"] == "cleared" else event["type"]
    rows = pd.read_csv("rows.csv")
    assert rows[["x", "y"]].equals(points)
    assert rows["outlier_type"].tolist() == expected
    assert rows["outlier_score"].notna().all()
    assert "features: x, y" in Path("report.html").read_text()


def test_the_summary_is_right_while_it_forgets(cli, points, monkeypatch):
    tallies = []
    monkeypatch.setattr(tally, "_LEAST_TO_PRUNE", 0)
    monkeypatch.setattr(
        annotating, "Tally", lambda *a: tallies.append(tally.Tally(*a)) or tallies[0]
    )
    pd.concat([points] * 5).to_csv("long.csv", index=False)
    cli("annotate long.csv --window 400 --output rows.csv")
    types = pd.read_csv("rows.csv")["outlier_type"]
    assert (
        +tallies[0].summary(Fleet({})).counts == types[types != "normal"].value_counts().to_dict()
    )


def test_the_output_holds_no_formula(cli):
    notes = ["=1+1", "+SUM(A1)", "-2+3", "@x", "\t=1", " =1", "-2.5", "Zürich"]
    records = [{"=name": note, "m": {"v": -i * i}} for i, note in enumerate(notes)]
    Path("notes.json").write_text(json.dumps(records))
    cli("annotate notes.json --output rows.csv")
    rows = read_rows("rows.csv")
    assert [row["'=name"] for row in rows] == [f"'{note}" for note in notes[:-2]] + notes[-2:]
    assert rows[2]["m.v"] == "-4"


def test_alerts_only_prints_the_events_that_alert(cli, points):
    events = cli("annotate points.csv").lines
    alerts = cli("annotate points.csv --alerts-only").lines
    assert alerts == [event for event in events if event["alert"]]
    assert 0 < len(alerts) < len(events)


@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_help_has_an_example_and_each_option_under_a_heading(command):
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert f"    stream-callout {command} " in text
    assert text.index("\nFields:") < text.index("--features") < text.index("\nThe distance")
    flags = [max(param.opts, key=len) for param in main.commands[command].params]
    assert [flag for flag in flags if f" {flag}" not in text] == []
