"""A long input gives exact counts and a small page, from memory that stops growing."""

import random
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from stream_callout.connectors._report import findings as findings_module
from stream_callout.connectors._report import records as records_module
from stream_callout.connectors._report.findings import TOP_PER_TYPE, Findings
from stream_callout.connectors._report.records import Records
from stream_callout.connectors._report.report import Report
from stream_callout.connectors._report.sample import Sample
from stream_callout.connectors._report.timeline import Timeline

from tests.connectors.report.outcomes import emission, outcome, scored, written

TYPES = ["global", "local", "collective"]


def long_run(start, stop, batch=10_000):
    """Every 25th record is an outlier, and every collective one is a cluster of its own."""
    rng = np.random.default_rng(start)
    for first in range(start, stop, batch):
        places = range(first, first + batch)
        emissions = [
            emission("raised", TYPES[at % 3], at, cluster=at if at % 3 == 2 else None)
            for at in places[::25]
        ]
        yield outcome([scored(places, rng.normal(size=(batch, 9)))], emissions)


def test_a_million_records_give_a_small_page(visit, tmp_path):
    report, path = Report("long"), tmp_path / "report.html"
    for one in long_run(0, 1_000_000):
        report.add(one)
    report.write(path)
    page = visit(path)
    tiles = page.locator(".tiles strong").all_inner_texts()
    assert tiles == ["1,000,000", "13,334", "13,333", "13,333"]
    assert path.stat().st_size < 1_500_000
    assert page.locator("*").count() < 15_000


def test_memory_stops_growing(monkeypatch):
    monkeypatch.setattr(findings_module, "MAX_OPEN", 500)
    monkeypatch.setattr(findings_module, "RECENT_CLUSTERS", 50)
    monkeypatch.setattr(records_module, "RECENT_BYTES", 1 << 20)
    report, held = Report("long"), []
    tracemalloc.start()
    for start, stop in [(0, 60_000), (60_000, 200_000)]:
        for one in long_run(start, stop):
            report.add(one)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < 1.2 * held[0]


@pytest.mark.parametrize("seed", range(3))
def test_findings_equal_those_from_keeping_everything(monkeypatch, seed):
    monkeypatch.setattr(findings_module, "MAX_OPEN", 50)
    monkeypatch.setattr(findings_module, "RECENT_CLUSTERS", 20)
    rng, findings, final = random.Random(seed), Findings(Records()), {}
    for now in range(20, 5000):
        place, type_ = now - rng.randrange(20), rng.choice(TYPES)
        action = rng.choice(["retyped", "cleared"]) if place in final else "raised"
        cluster = place // 40 if type_ == "collective" else None
        one = emission(action, type_, place, score=rng.random(), cluster=cluster)
        findings.add(one)
        final[place] = one.event
        if action == "cleared":
            del final[place]
    findings.close()

    events = sorted(final.values(), key=lambda event: -event.score)
    assert findings.counts == Counter(event.type for event in events)
    for type_ in TYPES:
        top = [outlier.event for outlier in findings.top if outlier.event.type == type_]
        strongest = {}
        for event in (event for event in events if event.type == type_):
            strongest.setdefault(event.seq if event.cluster is None else event.cluster, event)
        assert top == list(strongest.values())[:TOP_PER_TYPE]
    sizes = Counter(event.cluster for event in events if event.cluster is not None)
    assert [c.size for c in findings.clusters] == [size for _, size in sizes.most_common(20)]


def test_a_change_that_comes_too_late_is_owned_up_to(monkeypatch, tmp_path):
    monkeypatch.setattr(findings_module, "MAX_OPEN", 1)
    changes = [("raised", 1), ("raised", 2), ("cleared", 1)]
    run = outcome(
        [scored([1, 2], np.eye(2))], [emission(action, "global", at) for action, at in changes]
    )
    assert "Too late for this page: 1 changed verdict." in written(tmp_path / "r", run).read_text()


def test_the_timeline_loses_no_spike_and_no_record():
    scores = np.random.default_rng(0).exponential(size=100_000)
    records, timeline = Records(), Timeline()
    for places in np.array_split(np.arange(len(scores)), 37):
        timeline.add(
            records.add([scored(places, np.ones((len(places), 1)), scores=scores[places])])
        )
    starts = timeline.used * timeline.width
    assert (timeline.peaks[timeline.used] == np.maximum.reduceat(scores, starts)).all()
    assert timeline.totals[timeline.used] == pytest.approx(np.add.reduceat(scores, starts))


def test_the_sample_is_even_over_time_and_over_a_cycle():
    sample = Sample(2000)
    sample.offer_many(np.arange(1_000_000), int)
    places = np.array(list(sample.items))
    assert 1500 < len(places) <= 2000
    for parts in (places // 125_000, places % 8):
        assert np.bincount(parts) == pytest.approx([len(places) / 8] * 8, rel=0.1)


def test_a_record_is_found_by_its_place_whatever_its_model_and_columns():
    records = Records()
    odd = scored([1, 3], np.array([[1.0, 10], [3, 30]]), columns=("a", "b"))
    even = scored([2, 4], np.array([[20.0, 2], [40, 4]]), columns=("b", "a"))
    records.add([odd, even])
    records.add([scored([6], np.array([[6.0, 0]]), columns=("a", "new"))])
    found = [records.find(place).values for place in (1, 2, 4, 6)]
    np.testing.assert_equal(found, [[1, 10], [2, 20], [4, 40], [6, np.nan]])
    assert records.find(5) is None
    records.add([scored([0, 5], np.array([[0.0, 0], [5, 50]]), columns=("a", "b"))])
    assert records.find(5).values.tolist() == [5, 50]
