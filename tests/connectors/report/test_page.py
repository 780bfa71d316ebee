"""The page as Chromium shows it, under its own content security policy."""

from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect
from stream_callout.connectors._report import tables

from tests.connectors.report.looking import FIRST_CHART, drawn, pixels, rows
from tests.connectors.report.outcomes import START, STEP, alarm, emission, outcome, scored, written

MARKUP = "</title></script>\"'><script>ran=1</script><img src=x onerror=ran=1>$$x$$&lt;"
NOISE = np.random.default_rng(0).normal(size=(2000, 2))


def troubled(model="default", **table):
    """A spike at 300, a worse run from 1,500 on, and a mild outlier at 900 that does not alert."""
    values = NOISE.copy()
    values[[300, 900, 1500, 1501, 1502], 0] = [20, -9, 30, 40, 30]
    fields = {"model": model}
    emissions = [
        alarm(300, score=50.0, pattern="spike", incident=300, **fields),
        emission("raised", "local", 900, score=3.0, **fields),
        alarm(1500, **fields),
        emission("retyped", "collective", 1500, cluster=1500, **fields),
        emission("raised", "collective", 1501, cluster=1500, score=20.0, pattern="run", **fields),
        emission(
            "raised", "collective", 1502, cluster=1500, alert=True, severity="critical", **fields
        ),
    ]
    records = [{"x0": "1", "release": f"v{seq // 1000}", "note": ""} for seq in range(len(values))]
    return outcome([scored(values, model=model, records=records, **table)], emissions)


def shown_seqs(chart):
    ends = chart.evaluate("e => [e.view.model.x_range.start, e.view.model.x_range.end]")
    return [(end / 1000 - START) / STEP for end in ends]


def on_screen(chart, x, y):
    """The pixel of a point of a chart."""
    across, down = chart.evaluate(
        "({view: {frame}}, [x, y]) => [frame.x_scale.compute(x), frame.y_scale.compute(y)]", [x, y]
    )
    box = chart.bounding_box()
    return box["x"] + across, box["y"] + down


def time_of(seq):
    return 1000 * (START + STEP * seq)


def test_the_tables_read_without_scripts_and_begin_with_the_worst(visit, path):
    page = visit(written(path, [troubled()], notes=["Using x0, x1."]), java_script_enabled=False)
    assert page.inner_text("h1") == "2 incidents in orders.csv"
    assert page.inner_text("#totals").startswith("2,000 records · 3 alerts · 2023-11-14 22:00:00")
    assert page.locator("#types b").all_inner_texts() == ["1 ", "1 ", "3 "]
    assert [row[:5] for row in rows(page, "incidents")] == [
        [
            "#1 critical",
            "2023-11-15 23:00:00 line 1502",
            "2023-11-15 23:02:00 2 min, 3 outliers",
            "collective run",
            "x0 is 900, expected 20 release v1 worst: 2023-11-15 23:01:00, line 1503",
        ],
        [
            "#2 warning",
            "2023-11-15 03:00:00 line 302",
            "2023-11-15 03:00:00 1 outlier",
            "global spike",
            "x0 is 900, expected 20 release v0",
        ],
    ]
    page.get_by_text("Strongest outliers").click()
    assert [(row[0], row[2]) for row in rows(page, "outliers")] == [
        ("global", "50"),
        ("collective micro-cluster of 3 records", "20"),
        ("local", "3"),
    ]
    assert "Using x0, x1." in page.inner_text("footer")


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_every_outlier_is_in_sight_where_its_record_lies(visit, path, screen):
    page = visit(written(path, [troubled()], title="x" * 200), screen)
    chart = drawn(page, FIRST_CHART)
    spike, dip, run = (
        pixels(chart, type_).mean(axis=0) for type_ in ("global", "local", "collective")
    )
    assert spike[0] < dip[0] < run[0]
    assert run[1] < spike[1] < dip[1]
    assert (dip[0] - spike[0]) == pytest.approx(run[0] - dip[0], rel=0.05)
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]

    close_up = drawn(page, "#incident-2 .close-up")
    assert pixels(close_up, "global")[:, 0].mean() == pytest.approx(0.5, abs=0.02)
    close_up.click()
    start, end = shown_seqs(chart)
    assert start < 300 < end < 900
    page.get_by_role("button", name="Zoom in").click()
    assert np.ptp(shown_seqs(chart)) == pytest.approx((end - start) / 2)


@pytest.mark.parametrize("pause_ms", [0, 600])  # Bokeh's long press begins at 300 ms.
def test_a_drag_zooms_all_of_a_models_charts_and_hovering_explains(visit, path, pause_ms):
    page = visit(written(path, [troubled()]))
    other, chart = drawn(page, "#model-0 [data-chart='1']"), drawn(page, FIRST_CHART)
    page.mouse.move(*on_screen(chart, time_of(800), 10))
    page.mouse.down()
    page.wait_for_timeout(pause_ms)
    page.mouse.move(*on_screen(chart, time_of(1000), 10), steps=4)
    page.mouse.up()
    assert shown_seqs(other) == pytest.approx([800, 1000], abs=20)
    assert chart.evaluate("e => e.view.model.y_range.end") < 10

    page.mouse.move(*on_screen(chart, time_of(900), -9), steps=2)
    page.get_by_text("local outlier", exact=True).wait_for()
    page.get_by_text("2023-11-15 13:00:00", exact=True).locator("visible=true").wait_for()
    page.get_by_role("button", name="Show all").click()
    assert np.ptp(shown_seqs(other)) > 2000


def test_no_button_leaves_the_data(visit, path):
    page = visit(written(path, [troubled()]))
    chart = drawn(page, FIRST_CHART)
    whole = shown_seqs(chart)
    for name, times in [("Zoom out", 2), ("Later", 1), ("Zoom in", 14), ("Earlier", 1)]:
        for _ in range(times):
            page.get_by_role("button", name=name).click()
        start, end = shown_seqs(chart)
        assert whole[0] - 0.01 <= start < end - 3.99 < end <= whole[1] + 0.01
    page.get_by_role("button", name="Show all").click()
    page.get_by_role("button", name="Zoom in").click()
    for _ in range(4):
        page.get_by_role("button", name="Later").click()
    assert shown_seqs(chart) == pytest.approx([np.mean(whole), whole[1]])


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_focus_follows_a_jump_and_back_returns_to_the_list(visit, path, screen):
    page = visit(written(path, [troubled("web-1"), troubled("web-2")]), screen)
    link = drawn(page, ".group [data-rank='2']")
    link.focus()
    before = page.evaluate("scrollY")
    page.keyboard.press("Enter")
    figure = page.locator(FIRST_CHART).locator("..")
    for _ in range(2):
        expect(figure).to_be_focused()
        expect(figure).to_be_in_viewport(ratio=0.9)
        assert page.evaluate("scrollY") > before
        page.go_back()
        expect(link).to_be_focused()
        expect(link).to_be_in_viewport()
        page.go_forward()


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_a_tooltip_tells_of_one_record_and_has_the_tables_number(visit, path, screen):
    page = visit(written(path, [troubled("web-1"), troubled("web-2")]), screen)
    assert [row[0] for row in rows(page, "incidents")] == ["#1 critical", "#2 warning"]
    page.locator("#model-1 summary").click()
    chart = drawn(page, "#model-1 [data-chart='0']")
    x, y = on_screen(chart, time_of(300), 20)
    (page.touchscreen.tap if screen == "phone" else page.mouse.move)(x + 5, y + 3)
    tooltip = page.get_by_role("tooltip").locator("div").first
    assert tooltip.inner_text().splitlines() == [
        *("2023-11-15 03:00:00", "line 302", "20"),
        *("global outlier", "x0 is 900, expected 20", "incident #2"),
    ]
    expect(tooltip).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kathmandu", "America/New_York"])
def test_times_are_those_of_the_zone_on_both_sides_of_a_change_of_clocks(visit, path, zone):
    def local(seconds):
        return datetime.fromtimestamp(seconds, ZoneInfo(zone))

    first = -33_000  # Europe's clocks go back 9,000 minutes later, and America's 19,000.
    part = scored(np.resize(NOISE[:, :1], (24_000, 1)), first)
    part.whole.values[[100, 23_000]] = 50
    page = visit(
        written(path, [outcome([part], [alarm(first + 100), alarm(first + 23_000)])], zone=zone)
    )
    assert page.inner_text("#totals").strip().endswith(zone)
    chart = drawn(page, FIRST_CHART)
    for seq, row in zip([first + 100, first + 23_000], rows(page, "incidents"), strict=True):
        clock = f"{local(time_of(seq) / 1000):%Y-%m-%d %H:%M:%S}"
        assert row[1].startswith(clock)
        page.mouse.move(*on_screen(chart, time_of(seq), 50))
        assert page.locator("#tooltip > div").inner_text().startswith(clock)
    ticks, labels = chart.evaluate("""({view: {model}}) => {
        const [{ticker, formatter}, {start, end}] = [model.xaxes[0], model.x_range];
        const ticks = ticker.get_ticks(start, end).major;
        return [ticks, formatter.doFormat(ticks, {})];
    }""")
    assert len(ticks) > 4
    assert {f"{local(tick / 1000):%H:%M}" for tick in ticks} == {"00:00"}
    assert [label.split() for label in labels] == [
        f"{local(tick / 1000):%a %b %e}".split() for tick in ticks
    ]


def test_a_long_list_of_members_says_what_it_leaves_out(visit, path, monkeypatch):
    monkeypatch.setattr(tables, "MEMBERS_A_PAGE", 20)
    ring = [emission("raised", "collective", seq, cluster=100) for seq in range(101, 150)]
    page = visit(written(path, [outcome([scored(NOISE)], [alarm(100, cluster=100), *ring])]))
    page.get_by_text("The first 20 of its 50 records").click()
    assert len(rows(page, "records")) == 20


@pytest.mark.parametrize(("screen", "pause_ms"), [("desktop", 0), ("desktop", 600), ("phone", 0)])
def test_the_overview_leads_to_each_model(visit, path, screen, pause_ms):
    calm = outcome([scored(NOISE, model="calm")])
    page = visit(written(path, [calm, troubled("web-1")]), screen)
    assert rows(page, "incidents")[0][4].startswith("web-1")
    overview = drawn(page, "#overview")
    assert pixels(overview, "warning")[:, 0].max() < pixels(overview, "critical")[:, 0].min()
    point = page.touchscreen.tap if screen == "phone" else partial(page.mouse.click, delay=pause_ms)
    point(*on_screen(overview, time_of(1000), 1.5))
    page.wait_for_selector("#model-1[open] [data-chart='0'].ready")
    assert page.inner_text("#model-1 summary") == "calm 0 incidents, 0 outliers, 2,000 records"


def test_markup_in_the_users_text_stays_text(visit, path):
    records = [{MARKUP + "!": MARKUP}] * 100
    parts = [
        scored(NOISE[:100, :1], columns=(MARKUP,), model=m, records=records) for m in (MARKUP, "b")
    ]
    run = outcome(parts, [alarm(50, id=MARKUP, model=MARKUP, feature=MARKUP)])
    title = MARKUP.replace("/", "")
    written(path, [run], title=title, notes=[MARKUP, "\udcff\u202e"])
    page = visit(path, bypass_csp=True)  # The policy would hide a fault in escaping.
    drawn(page, "#overview")
    chart = drawn(page, FIRST_CHART)
    page.mouse.move(*on_screen(chart, time_of(50), NOISE[50, 0]), steps=2)
    page.get_by_text("global outlier", exact=True).wait_for()
    assert page.get_by_text(f"{MARKUP} is 900").locator("visible=true").count() == 2
    assert page.evaluate("window.ran") is None
    assert page.locator("img, main script").count() == 0
    assert page.title() == page.inner_text("h1") == f"1 incident in {title}"
    assert page.locator("footer p").all_inner_texts() == [MARKUP, r"\udcff\u202e"]
    assert (
        rows(page, "incidents")[0][4] == f"{MARKUP} {MARKUP} is 900, expected 20 {MARKUP}! {MARKUP}"
    )


@pytest.mark.filterwarnings("error")
def test_awkward_values_are_drawn(visit, path):
    noise = NOISE[:300, 0]
    columns = {
        "constant": np.zeros(300),
        "missing": np.where(noise > 0.5, np.nan, noise),
        "huge": np.where(noise > 2, 1.7e308, np.where(noise < -2, -1.7e308, noise)),
        "tiny": noise * 1e-320,
        "far from zero": noise * 1e-5 + 1e9,
    }
    part = scored(np.column_stack([*columns.values()]), columns=tuple(columns), timed=False)
    emissions = [
        emission("raised", "local", int(seq), feature=name, time=None)
        for name, seq in zip(columns, np.flatnonzero(np.abs(noise) < 0.5)[50:], strict=False)
    ]
    page = visit(written(path, [outcome([part], emissions)]))
    for chart in ["map", *range(len(columns))]:
        assert len(pixels(drawn(page, f"[data-chart='{chart}']"), "local")), chart


def test_one_huge_amount_does_not_flatten_the_others(visit, path):
    amounts = np.exp(3 + NOISE[:, :1] / 2)
    amounts[[500, 1000, 1500], 0] = [1e6, 100, 0]
    types = {500: "global", 1000: "collective", 1500: "local"}
    found = [emission("raised", type_, seq) for seq, type_ in types.items()]
    page = visit(written(path, [outcome([scored(amounts, timed=False)], found)]))
    chart = drawn(page, FIRST_CHART)
    (across, top), (_, middle), (_, bottom) = (pixels(chart, t).mean(0) for t in types.values())
    assert top + 0.2 < middle < bottom - 0.2
    box = chart.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + top * box["height"], steps=2)
    page.get_by_text("1,000,000", exact=True).wait_for()


def test_a_single_record_still_gives_a_page(visit, path):
    page = visit(written(path, [outcome([scored(NOISE[:1])])]))
    assert page.inner_text("h1") == "0 incidents in orders.csv"
    drawn(page, FIRST_CHART)
