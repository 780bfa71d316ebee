"""A model that fails does not stop its file."""

import json
from pathlib import Path

import pandas as pd

from stream_callout._hosting import HostedAnnotator
from tests.connectors.brittle import ANNOTATOR, FATAL, Brittle, two_hosts

ANNOTATE = "annotate hosts.csv --model-per host"
OUTPUTS = "--output rows.csv --incidents incidents.jsonl --report report.html"
COUNT = "models that failed and were replaced"


def test_the_rest_is_judged_and_every_output_is_written(cli, monkeypatch):
    monkeypatch.setattr(f"stream_callout.connectors.{ANNOTATOR}", Brittle)
    records = two_hosts(1500, {600: 900.0, 602: FATAL, 1400: 900.0, 1401: 900.0})
    pd.DataFrame(records).to_csv("hosts.csv", index=False)

    result = cli(f"{ANNOTATE} {OUTPUTS}")

    assert result.exit_code == 3
    assert 'hosts.csv line 604: model "a" failed with IndexError' in result.stderr
    assert f"{COUNT}: 1" in result.stderr
    assert f"{COUNT}: 1" in Path("report.html").read_text()
    types = pd.read_csv("rows.csv")["outlier_type"]
    assert len(types) == 1500
    assert list(types[[600, 602, 1400, 1401]]) == ["global", "rejected", "global", "global"]
    told = map(json.loads, Path("incidents.jsonl").read_text().splitlines())
    assert [one["ending"] for one in told if one["id"] == 300] == [None, "displaced"]


def test_a_failure_that_rejects_no_record_still_shows_in_the_status(cli, monkeypatch):
    monkeypatch.setattr(HostedAnnotator, "flush", None)
    pd.DataFrame(two_hosts(100, {})).to_csv("hosts.csv", index=False)
    result = cli(ANNOTATE)
    assert result.exit_code == 3
    assert f"{COUNT}: 2" in result.stderr
