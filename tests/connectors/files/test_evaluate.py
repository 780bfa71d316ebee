"""`evaluate`, against scikit-learn on what `annotate` writes, and against counts by hand."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from tests.connectors.exports import piped, write_lines
from tests.connectors.kafka.harness import COMMAND
from tests.services.terminal import on_a_terminal

START, STEP, WEEK = 1_741_564_800, 300, 604_800


@pytest.fixture
def payments(cli):
    """Some frauds are plain, some mild and some ordinary, and some plain outliers are no fraud."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(50, 1, (1500, 2)).round(3), columns=["amount", "items"])
    odd = rng.choice(np.arange(200, 1500), 40, replace=False)
    frame.loc[odd, "amount"] += rng.uniform(0, 12, 40) * rng.choice([-1, 1], 40)
    frame["fraud"] = frame.index.isin(odd[:30]).astype(int)
    frame.to_csv("payments.csv", index=False)
    return frame


def loads(count=4033):
    """Two weeks. Two of three labelled incidents show, one of them late, and a spike is none."""
    load = np.random.default_rng(0).uniform(95, 105, count)
    frame = pd.DataFrame({"time": START + STEP * np.arange(count), "load": load, "incident": 0})
    frame.loc[[*range(1000, 1010), *range(2004, 2010), 3500], "load"] += 400
    frame.loc[[*range(1000, 1004), *range(1007, 1010), *range(2000, 2010), 3000], "incident"] = 1
    return frame


def own(cli, arguments):
    result = cli(f"evaluate {arguments} --sensitivities 1")
    assert result.exit_code == 0, result.stderr
    [grade] = result.lines
    return grade


@pytest.mark.parametrize("flags", ["", "--model-per shop", "--model-per batch --max-models 1"])
def test_each_row_is_what_scikit_learn_makes_of_annotate_s_output(cli, payments, flags):
    known = payments.index % 7 > 0
    frame = payments.assign(shop=payments.index % 2, batch=payments.index // 500 % 2)
    frame["fraud"] = frame.fraud.where(known)
    frame.to_csv("data.csv", index=False)
    flags += " --features amount,items"
    grades = cli(f"evaluate data.csv --labels fraud {flags} --sensitivity 1.2").lines
    assert [grade["sensitivity"] for grade in grades] == [0.5, 0.7, 1, 1.2, 1.5, 2, 3]
    assert grades[0]["recall"] < grades[-1]["recall"]
    for grade in grades:
        run = cli(f"annotate data.csv {flags} --sensitivity {grade['sensitivity']} --output o.csv")
        rows = pd.read_csv("o.csv")[known]
        truth, raised = rows.fraud, rows.outlier_type != "normal"
        alerted = [frame.fraud[e["source"]["line"] - 2] for e in run.lines if e["alert"]]
        expected = {
            "labelled": len(rows),
            "raised": raised.sum(),
            "precision": metrics.precision_score(truth, raised, zero_division=0),
            "recall": metrics.recall_score(truth, raised),
            "f1": metrics.f1_score(truth, raised),
            "average_precision": metrics.average_precision_score(truth, rows.outlier_score),
            "incidents": None,
            "false_alerts": alerted.count(0),
        }
        assert {name: grade[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_the_labels_are_no_feature_and_the_files_are_those_of_annotate(cli, payments):
    files = "--sensitivity 1.5 --output {0}.csv --incidents {0}.jsonl"
    cli(f"evaluate payments.csv --labels FRAUD --features amount,items,fraud {files.format('a')}")
    cli(f"annotate payments.csv --features amount,items {files.format('b')}")
    for suffix in ("csv", "jsonl"):
        assert Path(f"a.{suffix}").read_text() == Path(f"b.{suffix}").read_text() != ""


@pytest.mark.parametrize(
    ("normal", "outlier", "flags"),
    [
        ("0.0", "1.0", ""),
        ("False", "TRUE", ""),
        ("no", " Yes", ""),
        ("normal.", "'anomaly'", ""),
        ("legit", "Fraud", ""),
        ("", "1", "--normal-labels blank"),
        ("1", "-1", "--outlier-labels -1"),
        ("None", "smurf", "--normal-labels none"),
        ("", "x", "--outlier-labels X --normal-labels blank"),
    ],
)
def test_labels_as_people_write_them(cli, payments, normal, outlier, flags):
    payments.assign(fraud=np.where(payments.fraud, outlier, normal)).to_csv("a.csv", index=False)
    assert own(cli, f"a.csv --labels fraud {flags}") == own(cli, "payments.csv --labels fraud")


def test_labels_in_other_formats_and_from_a_pipe(cli, payments):
    expected, frame = own(cli, "payments.csv --labels fraud"), payments.astype({"fraud": bool})
    frame.to_parquet("a.parquet")
    write_lines({"review": {"fraud": row.pop("fraud")}, **row} for row in frame.to_dict("records"))
    assert own(cli, "a.parquet --labels fraud") == expected
    assert own(cli, "data.jsonl --labels review.fraud") == expected
    assert own(cli, f"{piped('payments.csv')} --labels fraud") == expected


def test_with_both_kinds_named_any_other_label_is_unknown(cli, payments):
    payments.loc[:99, "fraud"] = -1
    payments.to_csv("a.csv", index=False)
    assert own(cli, "a.csv --labels fraud --outlier-labels 1 --normal-labels 0")["labelled"] == 1400


@pytest.mark.parametrize("order", [1, -1])
def test_a_series_has_its_incidents_their_delay_and_false_alerts_a_week(cli, order):
    loads()[::order].to_csv("load.csv", index=False)
    grade = own(cli, "load.csv --labels incident")
    assert (grade["incidents"], grade["incidents_found"], grade["false_alerts"]) == (3, 2, 1)
    assert (grade["delay"], grade["false_alerts_a_week"]) == (2 * STEP, 0.5)
    ruled = own(cli, "load.csv --labels incident --min-records 3")
    assert (ruled["incidents_found"], ruled["delay"], ruled["false_alerts"]) == (2, 4 * STEP, 0)


def test_a_fleet_s_incidents_add_up_and_its_weeks_do_not(cli):
    pd.concat(loads().assign(host=host) for host in "ab").to_csv("load.csv", index=False)
    grade = own(cli, "load.csv --labels incident")
    assert (grade["incidents"], grade["incidents_found"], grade["false_alerts_a_week"]) == (6, 4, 1)


def test_a_history_without_labels_is_learned_and_does_not_count(cli):
    frame = loads()
    frame.to_csv("whole.csv", index=False)
    frame["incident"] = frame.incident.where(frame.time >= START + WEEK)
    frame.to_csv("load.csv", index=False)
    grade = own(cli, "load.csv --labels incident")
    assert (grade["incidents"], grade["incidents_found"], grade["false_alerts_a_week"]) == (1, 0, 1)
    assert own(cli, "whole.csv --labels incident --alert-from 2025-03-17T00:00Z") == grade


def test_an_interval_is_an_outlier_if_one_of_its_records_is(cli):
    usual = [(START + second, "normal") for second in range(0, 30_000, 6)]
    flood = [(START + 24_000 + n / 5, "attack") for n in range(600)]
    write_lines({"time": time, "kind": kind} for time, kind in sorted(usual + flood))
    grade = own(cli, "data.jsonl --labels kind --every 1m")
    assert (grade["labelled"], grade["outliers"], grade["recall"]) == (500, 2, 1)
    assert (grade["incidents_found"], grade["delay"], grade["false_alerts"]) == (1, 0, 0)


@pytest.mark.parametrize(
    ("label", "flags", "status", "message"),
    [
        (0, "--labels fruad", 1, '--labels: there is no field "fruad"; did you mean "fraud"?'),
        (-1, "--labels fraud", 1, 'a.csv line 2: "fraud" is "-1", which may or may not mean'),
        ("", "--labels fraud", 1, 'no record that counts has a label in "fraud"'),
        (0, "--labels fraud --model-per fraud", 1, "--labels cannot name the models"),
        (0, "--labels fraud --alert-from 2025-03-17", 1, "--alert-from needs a time"),
        (0, "--labels fraud --sensitivities 1,0", 2, "above 0"),
    ],
)
def test_what_cannot_be_graded_is_named_and_costs_no_file(
    cli, payments, label, flags, status, message
):
    payments.assign(fraud=label).to_csv("a.csv", index=False)
    Path("o.csv").write_text("earlier")
    result = cli(f"evaluate a.csv {flags} --output o.csv")
    assert (result.exit_code, result.lines, Path("o.csv").read_text()) == (status, [], "earlier")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("kept", "note", "has_recall"), [(0, "as an outlier", False), (1, "as normal", True)]
)
def test_labels_of_one_kind_give_no_precision(cli, payments, kept, note, has_recall):
    payments.assign(fraud=payments.fraud.where(payments.fraud == kept)).to_csv("a.csv", index=False)
    result = cli("evaluate a.csv --labels fraud")
    assert f"no record is labelled {note}" in result.stderr
    assert {(g["precision"], g["recall"] is not None) for g in result.lines} == {(None, has_recall)}


def test_an_input_that_fills_no_interval_has_nothing_to_grade(cli):
    write_lines({"time": START + 10 + second, "kind": "normal"} for second in range(3))
    result = cli("evaluate data.jsonl --labels kind --every 1h")
    assert (result.exit_code, "no record that counts" in result.stderr) == (1, True)


def test_a_labelled_outlier_that_is_not_judged_is_told_of(cli, payments):
    with Path("payments.csv").open("a") as file:
        file.write("inf,50,1\n,,1\n,,0\n")
    result = cli("evaluate payments.csv --labels fraud")
    assert (result.exit_code, result.lines[0]["outliers"]) == (3, 30)
    assert "not counted: 2 labelled outliers rejected or skipped" in result.stderr


def test_nobody_is_paged(cli, webhook):
    loads().to_csv("load.csv", index=False)
    flags = f"load.csv --webhook {webhook.url} --alerts-only"
    assert own(cli, f"{flags} --labels incident")["incidents_found"] == 2
    assert webhook.accepted == []
    cli(f"annotate {flags} --exclude incident --alert-from 2025-01-01")
    assert webhook.accepted


def test_a_terminal_gets_progress_and_a_table(cli, monkeypatch):
    loads().to_csv("load.csv", index=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    command = [COMMAND, "evaluate", "load.csv", "--labels", "incident"]
    shown, status = on_a_terminal(command)
    text = re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode())
    assert (status, "reading" in text) == (0, True)
    assert "4,033 labelled records: 18 outliers (0.45%) in 3 incidents" in text
    assert re.search(r"\n +1 +17 +0\.76 +0\.72 +0\.74 +0\.\d\d +2 +10 min +1 +0\.5\s", text)
    shown, _ = on_a_terminal([*command, "--json"])
    assert len([json.loads(line) for line in re.findall(rb'\{"sens.*\}', shown)]) == 6


def test_rules_hold_in_every_row_as_they_do_in_annotate(cli, payments):
    frame = payments.assign(shop=np.array(["a", "b", "c"])[payments.index % 3])
    frame.to_csv("data.csv", index=False)
    Path("rules.toml").write_text(
        '[[rule]]\nwhere = { shop = "a" }\nignore = true\n'
        '[[rule]]\nwhere = { shop = "b" }\nsensitivity = 3\n'
    )
    flags = "data.csv --config rules.toml --model-per shop --features amount,items"
    result = cli(f"evaluate {flags} --labels fraud --sensitivities 0.5")
    for grade in result.lines:
        cli(f"annotate {flags} --sensitivity {grade['sensitivity']} --output o.csv")
        rows = pd.read_csv("o.csv").query("shop != 'a'")
        assert (grade["labelled"], grade["raised"]) == (1000, (rows.outlier_type != "normal").sum())
    ignored = frame.query("shop == 'a'").fraud.sum()
    assert f"not counted: {ignored} labelled outliers that a rule ignores" in result.stderr
    assert 'rule 2 (shop = "b") gives its models the same sensitivity' in result.stderr


def test_bands_are_written_as_by_annotate(cli):
    loads().head(600).to_csv("load.csv", index=False)
    cli("annotate load.csv --exclude incident --bands --output annotated.csv")
    own(cli, "load.csv --labels incident --bands --output evaluated.csv")
    assert pd.read_csv("evaluated.csv").load_high.notna().any()
    assert Path("evaluated.csv").read_text() == Path("annotated.csv").read_text()
