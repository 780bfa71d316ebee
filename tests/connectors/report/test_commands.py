"""The page that the commands write for a real file, beside what they print."""

import csv
import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.connectors.kafka.harness import COMMAND
from tests.connectors.monitoring.faults import fleet
from tests.connectors.report.looking import FIRST_CHART, drawn, pixels, rows
from tests.connectors.report.outcomes import START, data_of

FIELD = "<img src=x onerror=ran=1>"
FAR = "<script>ran=1</script>"


@pytest.fixture
def orders(tmp_path):
    """Ordinary orders, a far one on line 1,002, and ten like ones from line 1,502 on."""
    values = np.random.default_rng(0).uniform(50, 51, (2000, 3))
    values[1000, 0] = -5000
    values[1500:1510, 1] += 900
    table = [
        [FAR if n == 1000 else f"order-{n}", *row, f"row {n}"]
        for n, row in enumerate(values.tolist())
    ]
    path = tmp_path / "orders.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["id", FIELD, "weight", "size", "note"], *table])
    return path


@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_the_page_agrees_with_the_output_and_keeps_markup_as_text(visit, orders, command):
    path = orders.with_suffix(".html")
    output = subprocess.check_output([COMMAND, command, orders, "--report", path])
    last = {result["id"]: result for result in map(json.loads, output.splitlines())}
    types = Counter(result["type"] for result in last.values() if result.get("action") != "cleared")

    page = visit(path)
    counts = [f"{types[type_]} " for type_ in ("global", "local", "collective")]
    assert page.locator("#types b").all_inner_texts() == counts
    table = "incidents" if command == "annotate" else "outliers"
    far = page.locator(f"table.{table} tr", has_text="line 1002").inner_text()
    assert f"id {FAR}" in far
    assert f"{FIELD} is -5,000" in far
    assert "note row 1000" in far
    [cluster] = [" ".join(row) for row in rows(page, table) if "weight is 950" in row[-1] + row[-2]]
    assert ("10 outliers" if command == "annotate" else "micro-cluster of 10") in cluster
    page.locator("[data-chart='map']").scroll_into_view_if_needed()
    page.wait_for_selector("[data-chart='map'].ready")


def test_real_series_get_their_band_their_increase_and_their_silence(visit, tmp_path, path):
    rng, steps = np.random.default_rng(0), np.arange(1500)
    lines = ["time,host,cpu,bytes_total"]
    cpu = 50 + 20 * np.sin(steps / 288 * 2 * np.pi) + rng.uniform(-1, 1, len(steps))
    sent = np.cumsum(rng.integers(900, 1100, len(steps)))
    for step in steps:
        hosts = ["steady"] if 1200 <= step < 1260 else ["steady", "absent"]
        lines += [f"{START + 300 * step},{host},{cpu[step]:.2f},{sent[step]}" for host in hosts]
    (tmp_path / "hosts.csv").write_text("\n".join(lines))
    subprocess.check_output([COMMAND, "annotate", tmp_path / "hosts.csv", "--report", path])

    for model in data_of(path)["models"]:
        charts = dict(zip(model["features"], model["charts"], strict=False))
        low, y, high = (np.array(charts["cpu"][part][-500:]) for part in ("low", "y", "high"))
        assert np.mean((low < y) & (y < high)) > 0.99
        assert np.corrcoef(low + high, y)[0, 1] > 0.95
        assert np.median(high - low) < 20  # It follows the day, which spans 40.
        assert np.median(charts["bytes_total"]["y"]) == pytest.approx(1000, rel=0.05)
    page = visit(path)
    silence = ["2023-11-19 07:00:00 5 h", "silent", "absent no records came"]
    assert silence in [row[2:5] for row in rows(page, "incidents")]
    assert len(pixels(drawn(page, FIRST_CHART), "band")) > 1000


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_a_zone_that_fails_is_one_entry_and_hides_no_other_fault(visit, tmp_path, path, screen):
    (tmp_path / "fleet.jsonl").write_text("\n".join(fleet()))
    subprocess.check_output([COMMAND, "annotate", tmp_path / "fleet.jsonl", "--report", path])
    page = visit(path, screen)

    assert page.inner_text("h1") == "3 incidents in fleet.jsonl"
    zone, first, second = rows(page, "incidents")
    assert zone[4].startswith("12 of 30 hosts, all with zone eu-1a web-")
    assert [first[4][:6], second[4][:6]] == ["web-20", "web-25"]
    drawn(page, ".group .close-up")
    page.get_by_text("Each of the 12").click()
    assert page.locator(".members tbody tr:visible").count() == 12
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    overview = drawn(page, "#overview")
    fourteenth = overview.evaluate("e => e.view.frame.y_scale.compute(14)")
    assert fourteenth < overview.bounding_box()["height"]


@pytest.mark.parametrize("command", ["annotate", "rank"])
@pytest.mark.parametrize("ring", [range(3000, 3036, 3), range(700, 6000, 450)])
def test_a_ring_is_one_entry_that_opens_into_its_members(visit, tmp_path, path, command, ring):
    values = np.random.default_rng(0).uniform(50, 51, (6000, 2))
    values[ring] += 900
    values[2222, 0] = -5000
    lines = [f"pay-{n},{a},{b},n{n}" for n, (a, b) in enumerate(values.tolist())]
    (tmp_path / "ring.csv").write_text("\n".join(["id,amount,items,note", *lines]))
    subprocess.check_output([COMMAND, command, tmp_path / "ring.csv", "--report", path])
    page = visit(path, "phone", java_script_enabled=False)

    table = "incidents" if command == "annotate" else "outliers"
    [_, entry] = sorted(rows(page, table), key=lambda row: "collective" in " ".join(row))
    if command == "annotate":
        assert entry[1] == f"line {ring[0] + 2} id pay-{ring[0]}"
        assert entry[2].startswith(f"line {ring[-1] + 2} 12 outliers")
    page.locator(f"table.{table}").get_by_text("Its 12 records").click()
    members = rows(page, "records")
    assert [row[:2] for row in members] == [[f"pay-{n}", f"line {n + 2}"] for n in ring]
    assert [row[3].split()[-1] for row in members] == [f"n{n}" for n in ring]
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]


def test_beside_a_large_group_another_fault_has_its_own_entry_and_chart(visit, tmp_path, path):
    values = np.random.default_rng(0).uniform(95, 105, (200, 130, 2))
    values[170:180, :120, 0] += 400
    values[171:176, 125, 1] += 100
    lines = [
        f"{START + 300 * step},web-{n:03},eu-1{'ab'[n >= 120]},{latency:.1f},{cpu:.1f}"
        for step, hosts in enumerate(values)
        for n, (latency, cpu) in enumerate(hosts)
    ]
    (tmp_path / "fleet.csv").write_text("\n".join(["time,host,zone,latency,cpu", *lines]))
    subprocess.check_output([COMMAND, "annotate", tmp_path / "fleet.csv", "--report", path])
    page = visit(path, "phone")

    zone, spike = rows(page, "incidents")
    assert zone[4].startswith("120 of 130 hosts, all with zone eu-1a web-000, web-001,")
    assert spike[4].startswith("web-125 cpu is")
    expect(page.get_by_text("and 108 more")).to_be_in_viewport(ratio=1)
    assert page.locator(".members .close-up").count() == 120
    drawn(page, "#incident-2 .close-up").click()
    expect(page.locator("details:has(figure:focus) > summary")).to_contain_text("web-125")


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_evaluate_draws_the_labels_beside_the_verdicts(visit, tmp_path, path, screen):
    amounts = np.random.default_rng(0).uniform(50, 51, 20_000)  # Too many to draw them all.
    amounts[[5000, 15_000]] = 60
    lines = [f"{amount},{int(n in (5000, 10_001))}" for n, amount in enumerate(amounts)]
    (tmp_path / "a.csv").write_text("\n".join(["amount,fraud", *lines]))
    flags = ["--labels", "fraud", "--sensitivities", "0.5", "--report", path]
    subprocess.check_output([COMMAND, "evaluate", tmp_path / "a.csv", *flags])
    page = visit(path, screen)

    assert rows(page, "grades")[1][:5] == ["1", "2", "0.50", "0.50", "0.50"]
    [chart, _] = data_of(path)["models"][0]["charts"]
    assert [chart["x"][row] for row in chart["labelled"]] == [5002, 10_003]
    halos, marks = (pixels(drawn(page, FIRST_CHART), name)[:, 0] for name in ("labelled", "global"))
    assert halos.min() < marks.min() < halos.min() + 0.03
    assert marks.min() < halos.max() < marks.max()
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]


def test_bokeh_is_imported_only_for_a_report():
    script = "import sys, stream_callout.connectors._files.annotate; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "stream_callout.connectors._report.page" in modules
    assert "bokeh" not in modules
