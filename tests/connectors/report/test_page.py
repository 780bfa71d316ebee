"""The page as Chromium shows it."""

import numpy as np
import pytest

from stream_callout._events import Explanation, FeatureDifference
from tests.connectors.report.outcomes import emission, outcome, scored, written

MARKUP = "</title></svg></td>\"'><script>ran=1</script><img src=x onerror=ran=1>&lt;"
NORMAL = np.random.default_rng(0).normal(size=(300, 4))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def mixed(values=NORMAL, **table):
    """One global and two local outliers, a micro-cluster of three, and a false start."""
    emissions = [
        emission("raised", "global", 10, score=50.0),
        emission("raised", "local", 20, score=3.0),
        emission("raised", "local", 30, score=4.0),
        emission("raised", "global", 40),
        emission("cleared", "global", 40),
        emission("raised", "global", 50),
        emission("retyped", "collective", 50, cluster=50),
        emission("raised", "collective", 51, cluster=50),
        emission("raised", "collective", 60, cluster=50),
    ]
    return outcome([scored(range(1, 301), values, **table)], emissions)


def rows(page, section):
    found = page.locator("section", has_text=section).locator("tbody tr:visible").all()
    return [[text.split("\n")[0] for text in row.locator("td").all_inner_texts()] for row in found]


def marks_outside_their_plots(page):
    return page.evaluate(
        """[...document.querySelectorAll('.mark')].filter(mark => {
            const a = mark.getBoundingClientRect();
            const b = mark.ownerSVGElement.querySelector('.frame').getBoundingClientRect();
            return a.left < b.left || a.right > b.right || a.top < b.top || a.bottom > b.bottom;
        }).length"""
    )


def test_the_page_shows_final_types_clusters_and_reasons(visit, path):
    page = visit(written(path, mixed(), notes=["Using x0, x1."]))
    assert page.locator(".tiles strong").all_inner_texts() == ["300", "1", "2", "3"]
    assert "Using x0, x1." in page.inner_text("header")
    assert [row[:4] for row in rows(page, "Micro-clusters")] == [
        ["#50", "3", "order-50", "order-60"]
    ]
    assert page.locator(".ring").all_text_contents() == ["#50", "#50"]
    top = rows(page, "Top outliers")
    assert top[0] == ["global", "50", "order-10", "amount is 900, expected 20"]
    assert "line 10" in page.locator("tr.global").inner_text()
    assert [row[2] for row in top[1:]] == ["order-50", "order-30", "order-20"]


def test_a_mark_lies_where_its_record_does(visit, path):
    values = NORMAL[:, :2].copy()
    values[[9, 19, 29]] = [[40, 40], [-40, 0], [0, -40]]
    marks = visit(written(path, mixed(values))).locator(".maps .mark")
    far, left, low = (marks.filter(has_text=f"order-{n}:").bounding_box() for n in (10, 20, 30))
    assert left["x"] < low["x"] < far["x"]
    assert far["y"] < left["y"] < low["y"]


def test_types_differ_in_colour_and_can_be_hidden(visit, path):
    page = visit(written(path, mixed()))
    fills = page.locator(".mark").evaluate_all("all => all.map(m => getComputedStyle(m).fill)")
    assert len(set(fills)) == 3
    page.locator(".tiles").get_by_text("collective").click()
    assert page.locator(".mark:visible").count() == 3 * 3
    assert [row[0] for row in rows(page, "Top outliers")] == ["global", "local", "local"]


def test_markup_in_the_users_text_stays_text(visit, path):
    why = Explanation(MARKUP, 1.0, (FeatureDifference(MARKUP, 1.0, 2.0, 1.0),))
    fields = {"id": MARKUP, "model": MARKUP, "explanation": why, "cluster": 5}
    parts = [
        scored(range(1, 101), NORMAL[:100, :1], columns=(MARKUP,), model=MARKUP),
        scored(range(101, 201), NORMAL[:100, :1], columns=(MARKUP,)),
    ]
    run = outcome(parts, [emission("raised", "collective", 5, **fields)])
    page = visit(written(path, run, title=MARKUP, notes=[MARKUP, "\udcff\u202e"]))
    assert page.evaluate("window.ran") is None
    assert page.locator("script, img").count() == 0
    assert page.title() == page.inner_text("h1") == f"Outliers in {MARKUP}"
    assert page.locator("header p").all_inner_texts() == [MARKUP, r"\udcff\u202e"]
    assert rows(page, "Top outliers")[0][2:] == [
        MARKUP,
        MARKUP,
        f"{MARKUP} is 1, expected 2",
    ]
    assert page.locator(".mark title").first.text_content().startswith(MARKUP)
    assert MARKUP[:30] in page.text_content(".maps")


def test_text_records_are_quoted(visit, path):
    texts = np.array([MARKUP if n == 9 else f"GET /{n}" for n in range(300)], dtype=object)
    page = visit(written(path, mixed(texts, columns=("line",))))
    assert rows(page, "Top outliers")[0][3] == MARKUP


@pytest.mark.parametrize(
    "values",
    [
        NORMAL[:, :1],
        np.zeros((300, 3)),
        np.where(NORMAL > 1, np.nan, NORMAL) * [1, 1, 1, np.nan],
        np.where(NORMAL > 2, 1.7e308, np.where(NORMAL < -2, -1.7e308, NORMAL)),
        NORMAL * 1e-320,
        NORMAL * 1e-7 + 1e9,
        np.tile(NORMAL, 100),
    ],
    ids=["one feature", "constant", "missing", "huge", "tiny", "far from zero", "wide"],
)
@pytest.mark.filterwarnings("error")
def test_awkward_values_are_drawn_inside_the_plots(visit, path, values):
    page = visit(written(path, mixed(values)))
    assert page.locator(".maps .mark").count() == 6 * page.locator(".maps figure").count() > 0
    assert marks_outside_their_plots(page) == 0


@pytest.mark.parametrize(
    ("times", "title", "tick"),
    [
        (1.7e9 + 3600.0 * np.arange(300), "time", "2023-11-1"),
        (1.7e9 - 3600.0 * np.arange(300), "place in the input", "250"),
        (np.full(300, 1.7e9), "place in the input", "250"),
        (1e15 * np.arange(300), "time", "e+17"),
    ],
)
def test_the_axis_shows_times_only_if_they_rise(visit, path, times, title, tick):
    chart = visit(written(path, mixed(times=times))).locator("figure").first
    assert chart.locator(".title").first.text_content() == title
    assert tick in chart.text_content()


@pytest.mark.parametrize("records", [0, 1])
def test_next_to_no_records_still_give_a_page(visit, path, records):
    page = visit(written(path, outcome([scored([1], NORMAL[:1])] * records)))
    assert page.locator(".tiles strong").all_inner_texts() == [str(records), "0", "0", "0"]


def test_the_page_fits_a_phone(visit, path):
    page = visit(written(path, mixed(), title="x" * 200))
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 380
