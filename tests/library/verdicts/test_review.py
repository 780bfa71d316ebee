"""People confirm and dismiss records, and later records are judged in that light."""

import math
import pickle

import numpy as np
import pytest

from stream_callout import Annotator, CallOut
from stream_callout._hosting import HostedAnnotator
from stream_callout._settings import Settings
from stream_callout._snapshot import VERSION
from stream_callout._snapshot.checks import check_stream
from tests.library.write_fixtures import FOLDER

MILD = np.array([52.2, 52.2])
METRICS = ["euclidean", "manhattan", "chebyshev", math.dist]


def usual(n, seed=0):
    return np.random.default_rng(seed).normal(50, 1, (n, 2))


def trained(n=1000, **settings):
    model = Annotator(**settings)
    model.insert_many(usual(n))
    return model


def raised_in(result):
    return [event.seq for event in result.events if event.action == "raised"]


def ring(n, seed=1, at=(70, 70)):
    return np.random.default_rng(seed).normal(at, 0.2, (n, 2))


@pytest.mark.parametrize("metric", METRICS)
def test_a_record_like_a_confirmed_one_scores_higher_is_raised_and_says_why(metric):
    model = trained(600, window=500, metric=metric)
    assert model.insert(MILD, id="fraud").type is None
    before = model.peek(MILD + 0.05)
    [event] = model.mark_outlier("fraud")
    assert (event.action, event.id, event.alert) == ("raised", "fraud", False)
    model.insert_many(usual(1200, seed=1))
    model = Annotator.from_bytes(model.to_bytes(), metric if callable(metric) else None)
    after = model.insert(MILD + 0.05)
    assert after.type
    assert after.events[0].alert
    assert after.score > 2 * before.score
    assert (after.explanation.decided_by, after.explanation.mark) == ("mark", "fraud")
    assert "the mark on record fraud" in str(after.explanation)


@pytest.mark.parametrize(
    ("metric", "make", "odd", "like"),
    [
        ("angular", lambda x: x - 45, [5, 8.5], [10, 17.1]),
        ("haversine", lambda x: x, [52, 53], [52.02, 53]),
        ("levenshtein", lambda x: [f"user{a % 1:.3f}" for a, _ in x], "usar0.5x5", "usar0.5x6"),
    ],
)
def test_marks_hold_under_the_other_metrics(metric, make, odd, like):
    model = Annotator(200, metric=metric, sensitivity=0.2)
    model.insert_many(make(usual(300)))
    assert model.insert(odd, id="odd").type is None
    model.mark_outlier("odd")
    model.insert_many(make(usual(300, seed=1)))
    assert model.insert(like).explanation.mark == "odd"


def test_a_record_like_a_dismissed_one_scores_lower_though_neither_was_raised():
    model = trained()
    model.insert(MILD, id="fine")
    before, far = model.peek(MILD + 0.05).score, model.peek(100 - MILD).score
    assert model.mark_normal("fine", cluster=False) == ()
    assert model.peek(MILD + 0.05).score < before / 2
    assert model.peek(100 - MILD).score == far


def test_a_peek_says_when_a_dismissal_keeps_a_record_quiet():
    model = trained()
    model.insert([70, 70], id="bulk order")
    model.mark_normal("bulk order")
    assert model.peek([70.1, 70]).explanation.mark == "bulk order"
    assert model.peek([50, 50]).explanation.decided_by is None


def test_one_of_a_ring_is_dismissed_alone_and_the_rest_go_on():
    model = trained()
    model.insert_many(ring(12))
    changes = model.mark_normal(1003, cluster=False)
    assert [(event.action, event.seq) for event in changes] == [("cleared", 1003)]
    assert not changes.incidents
    assert model.clusters()[0].size == 11
    assert len(raised_in(model.insert_many(ring(20, seed=2)))) >= 17


def test_a_ring_of_three_dissolves_without_one():
    model = trained()
    model.insert_many(ring(3))
    changes = model.mark_normal(1000, cluster=False)
    assert [(e.action, e.type) for e in changes[1:]] == [("retyped", "global")] * 2
    assert model.clusters() == ()


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5, 1.0])
def test_records_like_a_confirmed_one_are_never_absorbed(share):
    model, rng = trained(window=500), np.random.default_rng(2)
    model.insert(ring(1, at=(56, 56))[0], id="bot")
    model.mark_outlier("bot")
    is_bot = rng.random(4000) < share
    result = model.insert_many(np.where(is_bot[:, None], ring(4000, 3, (56, 56)), usual(4000, 4)))
    assert set(raised_in(result)) >= set(1001 + np.flatnonzero(is_bot))
    assert "absorbed" not in {event.action for event in result.events}


def test_a_wrong_confirmation_does_little_harm():
    later, extra = usual(2000, seed=5), []
    unmarked = len(raised_in(trained().insert_many(later)))
    for seq in range(900, 940):
        model = trained()
        model.mark_outlier(seq)
        extra.append(len(raised_in(model.insert_many(later))) - unmarked)
    assert np.mean(extra) < 0.002 * len(later)
    assert max(extra) < 0.015 * len(later)


def test_a_wrong_confirmation_in_the_tail_of_one_number_seldom_pages():
    pages = []
    for seed in range(8):
        model, values = Annotator(), usual(5000, seed)[:, :1]
        model.insert_many(values[:1000])
        model.insert([47.8], id="fine")
        model.mark_outlier("fine")
        pages.append(sum(event.alert for event in model.insert_many(values[1000:]).events))
    assert np.mean(pages) <= 4


def test_a_record_that_only_a_mark_raises_is_told_from_the_centre():
    model = trained()
    model.insert([52.2, 50], id="fraud")
    model.mark_outlier("fraud")
    lead = model.insert([52.2, 50.01]).explanation.features[0]
    assert (lead.feature, lead.low) == (0, None)
    assert lead.expected == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize("at", [0, 3, 10, 50])
def test_a_confirmation_in_the_warm_up_reaches_its_like_and_no_farther(at):
    model = trained(at)
    model.insert([56, 56], id="fraud")
    model.mark_outlier("fraud")
    assert len(raised_in(model.insert_many(usual(2000, seed=1)))) < 10
    assert model.peek([56, 56.1]).explanation.mark == "fraud"


def test_a_confirmation_loses_its_reach_with_the_feature_that_made_it_odd():
    model, rows = Annotator(300), [{"x": x, "y": y} for x, y in usual(3000)]
    model.insert_many([row | {"z": z} for row, (z, _) in zip(rows, usual(500, 1), strict=False)])
    model.insert({"x": 50, "y": 50, "z": 100}, id="fraud")
    model.mark_outlier("fraud")
    model.insert_many(rows[:2000])
    assert len(raised_in(model.insert_many(rows[2000:]))) < 20


def test_dismissing_what_only_a_share_has_raised_hides_no_outlier():
    model = Annotator(contamination=0.02)
    for event in model.insert_many(usual(4000)).events:
        if event.explanation and event.explanation.decided_by:
            model.mark_normal(event.seq, cluster=False)
    around = [50 + 6 * np.array([np.cos(turn), np.sin(turn)]) for turn in range(20)]
    assert [model.peek(x).explanation.decided_by for x in around] == [None] * 20


def test_places_on_the_globe_are_judged_after_a_far_one():
    model = trained(300, window=200, metric="haversine")
    model.insert([-30, 120])
    model.insert_many(usual(150, seed=1))
    model._stream.upkeep.rebuild()
    assert Annotator.from_bytes(model.to_bytes()).peek([10, -70]).type == "global"


def test_a_dismissal_undoes_a_confirmation():
    model = trained()
    model.insert(MILD, id="fine")
    model.mark_outlier("fine")
    assert [event.action for event in model.mark_normal("fine")] == ["cleared"]
    assert model.peek(MILD + 0.05).type is None
    assert model.peek([56, 56]).type == "global"


def test_a_confirmation_undoes_the_dismissal_of_a_whole_ring():
    model = trained()
    model.insert_many(ring(12))
    assert len(model.mark_normal(1003)) == 12
    assert model.peek([70, 70]).type is None
    model.mark_outlier(1003)
    assert model.clusters()[0].members == tuple(range(1000, 1012))
    assert model.peek([70, 70]).type == "collective"


def test_a_thousand_marks_of_each_kind_outlast_the_window_and_then_the_oldest_goes():
    model = trained(100, window=64, max_age=50)
    for i in range(1025):
        for kind, mark in (("bad", model.mark_outlier), ("good", model.mark_normal)):
            model.insert(usual(1, seed=2 * i + (kind == "bad"))[0], id=(kind, i), time=i)
            mark((kind, i))
    model.insert_many(usual(3000))
    model = pickle.loads(pickle.dumps(model))
    assert all((kind, i) in model for kind in ("bad", "good") for i in range(1, 1025))
    assert model.peek(usual(1, seed=3)[0]).explanation.mark == ("bad", 1)
    assert model.peek(usual(1, seed=1)[0]).explanation.mark != ("bad", 0)


def test_a_mark_goes_with_its_record_and_stays_in_another_window():
    model = HostedAnnotator(300)
    model.insert_many(usual(400))
    model.insert(MILD, id="fraud")
    model.mark_outlier("fraud")
    model.insert_many(usual(100, seed=1))
    model = model.with_settings(Settings(50))
    assert model.peek(MILD).explanation.mark == "fraud"
    model.delete("fraud")
    assert model.peek(MILD).explanation.mark is None


def test_the_marks_of_format_3_go_on():
    """Commit 50dfc4d dismissed a record that has left the window, and a ring that is held."""
    model = Annotator.from_bytes((FOLDER / "marks-3.snapshot").read_bytes())
    model.insert_many(usual(600) - 50)
    model = Annotator.from_bytes(model.to_bytes())
    assert [model.peek(x).explanation.mark for x in ([30, 30.1], [-30, 30.1])] == ["left", "held"]
    assert model.peek([30, -30]).type == "global"
    model.mark_outlier("left")
    assert model.peek([30, 30.1]).type == "global"


@pytest.mark.parametrize("version", range(4, VERSION + 1))
def test_stored_marks_of_both_kinds_go_on(version):
    model = Annotator.from_bytes((FOLDER / f"marks-{version}.snapshot").read_bytes())
    assert [model.peek([x, x]).explanation.mark for x in (-40, 50)] == ["250", "140"]


def test_river_takes_marks():
    events = []
    model = CallOut(on_event=events.append)
    for x, y in usual(600):
        model.learn_one({"x": x, "y": y})
    mild = {"x": 52.2, "y": 52.2}
    model.learn_one(mild, id="fraud")
    before = model.score_one(mild)
    model.mark_outlier("fraud")
    assert events[-1].id == "fraud"
    assert model.score_one(mild) > 2 * before
    model.mark_normal("fraud", cluster=False)
    assert model.score_one(mild) < before
    with pytest.raises(KeyError, match="no record has the id 'x'"):
        model.mark_outlier("x")


@pytest.mark.parametrize("is_series", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_any_marks_leave_a_sound_model_that_a_snapshot_continues(seed, is_series):
    """A record's events also take turns: it is raised only if it is not, and cleared if it is."""

    def run(reopen):
        rng, told = np.random.default_rng(seed), []
        model = Annotator(
            int(rng.choice([8, 60, 400])),
            max_age=[None, 2400][seed % 2],
            contamination=[None, 0.1, None][seed % 3],
        )
        for _ in range(150):
            count = rng.choice([1, 4, 30])
            X = rng.normal(rng.choice([0, 0, 0, 9]), 1, (count, 2))
            times = 60.0 * (model.seq + np.arange(count))
            told += model.insert_many(X, times=times if is_series else None).events
            seq = int(rng.integers(max(0, model.seq - 80), model.seq))
            action = rng.integers(5)
            if seq in model and action < 2:
                told += model.mark_outlier(seq)
            elif seq in model and action < 4:
                told += model.mark_normal(seq, cluster=action == 2)
            else:
                told += model.delete(seq)
            check_stream(model._stream)
            model = reopen(model)
        return told

    events = run(lambda model: model)
    assert run(lambda model: Annotator.from_bytes(model.to_bytes())) == events
    raised = set()
    for event in events:
        assert (event.seq in raised) == (event.action != "raised")
        if event.action == "cleared":
            raised.remove(event.seq)
        else:
            raised.add(event.seq)
