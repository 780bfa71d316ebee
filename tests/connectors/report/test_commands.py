"""The page that the commands write for a real file, beside what they print."""

import csv
import json
import subprocess
from collections import Counter

import numpy as np
import pytest

from tests.connectors.kafka.harness import COMMAND

FIELD = "<img src=x onerror=ran=1>"
FAR = "<script>ran=1</script>"


@pytest.fixture
def orders(tmp_path):
    """Ordinary orders, a far one on line 1,002, and ten like ones from line 1,502 on."""
    values = np.random.default_rng(0).uniform(50, 51, (2000, 3))
    values[1000, 0] = -5000
    values[1500:1510, 1] += 900
    rows = [[FAR if n == 1000 else f"order-{n}", *row] for n, row in enumerate(values.tolist())]
    path = tmp_path / "orders.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["id", FIELD, "weight", "size"], *rows])
    return path


@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_the_page_agrees_with_the_output_and_keeps_markup_as_text(visit, orders, command):
    path = orders.with_suffix(".html")
    output = subprocess.check_output([COMMAND, command, orders, "--report", path])
    last = {result["id"]: result for result in map(json.loads, output.splitlines())}
    types = Counter(result["type"] for result in last.values() if result.get("action") != "cleared")

    page = visit(path)
    counts = [str(types[type_]) for type_ in ("global", "local", "collective")]
    assert page.locator(".tiles strong").all_inner_texts() == ["2,000", *counts]
    far = page.locator("tr.global").first.inner_text()
    assert f"{FAR}\nline 1,002" in far
    assert f"{FIELD} is -5,000" in far
    cluster = page.locator("section", has_text="Micro-clusters").locator("tbody tr").first
    assert cluster.locator("td").nth(1).inner_text() == "10"
    assert "weight is 950" in cluster.inner_text()
    assert page.locator(".maps .mark").count() == 2 * sum(map(int, counts))
    assert page.locator("script, img").count() == 0
