import json
from pathlib import Path

import pandas as pd
import pytest

from stream_callout import rank


@pytest.mark.parametrize("method", ["default", "paper"])
@pytest.mark.parametrize("by", ["overall", "global_", "local", "collective"])
def test_gives_the_ranking_of_the_library(cli, points, by, method):
    expected = rank(points, method=method)
    lines = cli(f"rank points.csv --by {by.rstrip('_')} --method {method}").lines
    order = getattr(expected, by).tolist()
    assert [line["seq"] for line in lines] == order
    assert [line["rank"] for line in lines] == list(range(1, len(order) + 1))
    assert [line["type"] for line in lines] == [expected.types[row] for row in order]


def test_tells_the_top_in_the_ids_of_the_file(cli, points):
    points.assign(id=[f"p{row}" for row in points.index]).to_parquet("points.parquet")
    lines = cli("rank points.parquet --top 3 --output rows.csv --report report.html").lines
    assert len(lines) == 3
    assert lines[0]["id"] == f"p{lines[0]['seq']}"
    assert lines[0]["explanation"]["nearest_id"].startswith("p")
    assert lines[0]["source"] == {"file": "points.parquet", "record": lines[0]["seq"] + 1}
    types = [kind or "normal" for kind in rank(points).types]
    assert pd.read_csv("rows.csv")["outlier_type"].tolist() == types
    assert lines[0]["id"] in Path("report.html").read_text()


def test_ranks_each_model_apart(cli, points):
    points.assign(site=["lone"] + ["rest"] * (len(points) - 1)).to_csv("sites.csv", index=False)
    lines = cli("rank sites.csv --model-per site --top 2").lines
    assert [line["model"] for line in lines] == ["lone", "rest", "rest"]
    assert [line["seq"] for line in lines[1:]] == rank(points[1:]).overall[:2].tolist()


def test_a_feature_may_appear_late(cli, points):
    records = points.to_dict("records")
    for record in records[:300]:
        del record["x"]
    Path("late.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert [line["seq"] for line in cli("rank late.jsonl").lines] == rank(records).overall.tolist()


def test_a_record_that_the_library_refuses_is_rejected(cli):
    Path("places.csv").write_text("lat,lon\n10,5\n95,5\n11,7\n14,5\n")
    result = cli("rank places.csv --metric haversine")
    assert (result.exit_code, len(result.lines)) == (3, 3)
    assert "places.csv line 3: " in result.stderr
