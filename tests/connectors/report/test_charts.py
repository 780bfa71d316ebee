"""What the charts are given: little from a long input, and yet all that matters."""

import tracemalloc

import numpy as np
import pytest
from stream_callout.connectors._report import charts

from tests.connectors.report.outcomes import (
    START,
    STEP,
    alarm,
    data_of,
    emission,
    outcome,
    scored,
    written,
)


def long_run(records, *, timed=True, batch=10_000):
    """Noise, with a spike in every thousandth record that alerts in every hundred thousandth."""
    rng = np.random.default_rng(0)
    for first in range(0, records, batch):
        values = rng.normal(size=(batch, 3)).round(2)
        values[500::1000, 0] = 50
        alarms = [alarm(first + 500)] if first % 100_000 == 0 else []
        yield outcome([scored(values, first, timed=timed)], alarms)


def seqs_of(chart):
    return ((np.array(chart["x"]) - START) / STEP).astype(int).tolist()


def test_a_million_records_give_a_small_page_with_every_spike(visit, path):
    written(path, long_run(1_000_000))
    assert path.stat().st_size < 3_000_000
    chart = data_of(path)["models"][0]["charts"][0]
    spikes = [seq for seq, value in zip(seqs_of(chart), chart["y"], strict=True) if value == 50]
    assert spikes == list(range(500, 1_000_000, 1000))
    assert set(seqs_of(chart)) >= set(range(900_500 - charts.CLOSE_UP, 900_500 + charts.CLOSE_UP))
    other = data_of(path)["models"][0]["charts"][1]
    assert set(seqs_of(other)) >= set(range(500 - charts.WIDE_CLOSE_UP, 500 + charts.WIDE_CLOSE_UP))
    page = visit(path)
    assert page.inner_text("#totals").startswith("1,000,000 records · 10 alerts")
    page.wait_for_selector("[data-chart].ready")


def test_memory_does_not_grow_with_the_records(path, monkeypatch):
    monkeypatch.setattr(charts, "POINTS_A_CHART", 1000)
    written(path, [])  # Imports Bokeh.
    peaks = []
    for records in (100_000, 600_000):
        tracemalloc.start()
        written(path, long_run(records))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_records_that_are_no_series_are_sampled_evenly_over_time_and_over_a_cycle(path):
    data = data_of(written(path, long_run(200_000, timed=False)))
    [model] = data["models"]
    assert (data["axis"], model["is_series"]) == ("place", False)
    places = np.array(model["charts"][0]["x"], dtype=int)
    assert 4900 < len(places) < 5100
    for parts in (places // 25_000, places % 8):
        assert np.bincount(parts)[:8] == pytest.approx([len(places) / 8] * 8, rel=0.1)
    assert [model["map"]["x"][mark["row"]] for mark in model["map"]["marks"]] == [50, 50]


def test_an_outlier_is_marked_with_its_last_type_on_the_features_of_its_reason(path):
    values = np.arange(600.0).reshape(200, 3)
    early = [alarm(10, feature="x2[t-1]"), emission("raised", "local", 90), alarm(150)]
    late = [emission("retyped", "collective", 90, cluster=90), emission("cleared", "global", 150)]
    run = [outcome([scored(values)], early), outcome([], late)]
    [model] = data_of(written(path, run))["models"]
    marks = [[(c["y"][mark["row"]], mark["type"]) for mark in c["marks"]] for c in model["charts"]]
    assert model["features"] == ["x2", "x0", "x1"]
    assert marks == [
        [(32, "global")],
        [(270, "collective")],
        [],
        [(1, "global"), (1, "collective")],
    ]


def test_a_feature_is_followed_through_tables_with_other_columns(path):
    parts = [
        scored(np.array([[1.0, 10], [np.nan, 20]]), columns=("a", "b")),
        scored(np.array([[30.0, 3, 300]]), 2, columns=("b", "a", "new")),
    ]
    [model] = data_of(written(path, [outcome(parts)]))["models"]
    assert model["features"] == ["a", "b", "new"]
    assert [chart["y"] for chart in model["charts"][:3]] == [[1, 3], [10, 20, 30], [300]]


def test_of_too_many_models_the_worst_are_drawn_and_the_rest_counted(path, monkeypatch):
    monkeypatch.setattr("stream_callout.connectors._report.report.MOST_MODELS", 3)
    parts = [scored(np.ones((20, 1)), model=name) for name in "abcde"]
    found = [emission("raised", "local", 5, model="c"), alarm(5, model="d")]
    written(path, [outcome(parts, [*found, alarm(5, "critical", model="e")])])
    assert [model["name"] for model in data_of(path)["models"]] == ["e", "d", "c"]
    assert "2 calmer ones are left out" in path.read_text("utf-8")


def test_a_counter_is_drawn_by_its_increase_and_a_band_lies_at_its_records(path):
    values = np.column_stack([1e6 + 5 * np.arange(6), np.arange(6.0)])
    judged = np.column_stack([np.full(3, 5.0), values[3:, 1]])
    parts = [scored(values[:4]), scored(values[4:], 4)]
    band = 3, ("x0", "x1"), judged, judged - 1, judged + 2, judged
    written(path, [outcome(parts)], bands=[band])
    counter, level, _ = data_of(path)["models"][0]["charts"]
    assert (seqs_of(counter), counter["y"], counter["high"]) == ([3, 4, 5], [5, 5, 5], [7, 7, 7])
    assert (level["y"], level["low"]) == ([0, 1, 2, 3, 4, 5], [None, None, None, 2, 3, 4])
    assert "x0 (increase)" in path.read_text("utf-8")
