"""The micro-cluster and the reason in the rows of `--output`."""

import json
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest

from stream_callout._events import Explanation
from tests.connectors.exports import minute, readings, write_table
from tests.connectors.files.test_annotate import read_rows


@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_a_row_has_the_cluster_and_the_reason_of_its_last_event(cli, points, command):
    points.assign(id=[f"p{row}" for row in points.index]).to_csv("data.csv", index=False)
    told = dict.fromkeys((f"p{row}" for row in points.index), ("", ""))
    for line in cli(f"{command} data.csv --output out.csv").lines:
        if line.get("action") != "absorbed":
            why = msgspec.json.decode(json.dumps(line["explanation"]), type=Explanation | None)
            cluster = "" if why is None or line["cluster"] is None else str(line["cluster"])
            told[line["id"]] = cluster, str(why or "")
    rows = read_rows("out.csv")
    assert list(rows[0])[-2:] == ["outlier_cluster", "outlier_reason"]
    assert {row["id"]: (row["outlier_cluster"], row["outlier_reason"]) for row in rows} == told
    assert all(
        bool(row["outlier_cluster"]) == (row["outlier_type"] == "collective") for row in rows
    )
    assert any(row["outlier_cluster"] for row in rows)


def test_a_reason_stays_text_in_a_spreadsheet(cli):
    values = [*np.random.default_rng(0).uniform(size=300), 900]
    frame = pd.DataFrame({"=größe()": values, "outlier_reason": "mine"})
    frame.to_csv("data.csv", index=False)
    cli("annotate data.csv --output out.csv")
    last = read_rows("out.csv")[-1]
    assert last["new_outlier_reason"].startswith("'=größe() is 900")
    assert last["outlier_reason"] == "mine"
    assert Path("out.csv").read_text("utf-8").startswith("\ufeff")


def test_the_row_before_a_silence_says_so(cli):
    loads = readings(100)
    rows = [(minute(i), host, loads[i]) for i in range(180) for host in "ab"[: 1 + (i < 150)]]
    write_table("time,host,load", rows)
    cli("annotate data.csv --model-per host --output out.csv")
    told = {row["outlier_reason"]: row["host"] for row in read_rows("out.csv")}
    assert told["no records came after this one"] == "b"
