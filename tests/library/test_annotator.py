"""The window, ids, times, and the promise that the output depends on the input alone."""

import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from stream_callout import Annotator, RecordError
from stream_callout._snapshot.checks import check_verdicts
from stream_callout._stream.refinement import Refinement
from stream_callout._tree.invariants import check_tree
from tests.library.streams import eventful, hamming, noise, one_by_one, requests, story, verdicts

SETTINGS = [
    {},
    {"window": 300},
    {"window": 8},
    {"window": 500, "shingle": 3},
    {"window": 400, "refine_every": 7, "metric": "manhattan"},
    {"window": 400, "refine_every": 0, "metric": "angular"},
]

IN_BACKGROUND = 1400  # records: a smaller tree is refined at once, without a thread


def same(first, second):
    return np.array_equal(first.scores, second.scores) and first.events == second.events


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_batches_and_restarts_change_nothing(settings):
    X, rng = eventful(1500), np.random.default_rng(1)
    ids = [None if rng.random() < 0.7 else f"key {rng.integers(60)}" for _ in X]
    times = np.arange(len(X)) + rng.normal(0, 20, len(X)) + 900 * (np.arange(len(X)) > 700)
    settings = {"max_age": 600} | settings
    whole = Annotator(**settings).insert_many(X, ids, times)
    annotator, scores, events = Annotator(**settings), [], []
    while (start := len(scores)) < len(X):
        if rng.random() < 0.1:
            annotator = Annotator.from_bytes(annotator.to_bytes())
        if rng.random() < 0.7:
            annotator.peek(X[start] * 9)
            annotation = annotator.insert(X[start], ids[start], times[start])
            scores.append(annotation.score)
        else:
            rows = slice(start, start + rng.integers(40))
            annotation = annotator.insert_many(X[rows], ids[rows], times[rows])
            scores += annotation.scores.tolist()
        events += annotation.events
    assert events
    assert tuple(events) == whole.events
    assert scores == whole.scores.tolist()
    check_tree(annotator._stream.window.tree)
    check_verdicts(annotator._stream.window)


def test_events_tell_a_consistent_story():
    annotator, rng, types = Annotator(400), np.random.default_rng(2), {}
    for x in eventful(4000):
        events = annotator.insert(x).events
        events += annotator.delete(annotator.seq - int(rng.integers(1, 2000)))
        for event in events:
            before = types.get(event.seq)
            assert (before is None) == (event.action == "raised")
            assert event.action != "retyped" or event.type != before
            assert event.seq <= event.at == annotator.seq - 1
            types[event.seq] = None if event.action == "cleared" else event.type
    assert set(types.values()) == {None, "local", "global", "collective"}


def test_a_slow_refinement_changes_nothing(monkeypatch):
    prompt = Annotator(refine_every=IN_BACKGROUND).insert_many(eventful())
    run = Refinement.run
    monkeypatch.setattr(Refinement, "run", lambda self: time.sleep(0.02) or run(self))
    assert same(Annotator(refine_every=IN_BACKGROUND).insert_many(eventful()), prompt)


def test_threads_may_share_an_annotator():
    annotator = Annotator(500)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(annotator.insert_many, np.split(eventful(), 100)))
    assert annotator.seq == 3000
    check_tree(annotator._stream.window.tree)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_goes_on_from_the_middle_of_a_refinement():
    annotator, X = Annotator(refine_every=IN_BACKGROUND), eventful()
    while annotator._stream.upkeep.refinement is None:
        annotator.insert(X[annotator.seq])
    rest, context = X[annotator.seq :], multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put(annotator.insert_many(rest)))
    child.start()
    assert same(results.get(timeout=60), annotator.insert_many(rest))
    child.join()


def test_every_form_of_a_table_gives_the_same_result():
    X, names = eventful(800), ["c", "a", "b"]
    frame = pd.DataFrame(X, columns=names)
    named = Annotator().insert_many(X, columns=names)
    for records in (
        frame,
        frame[["a", "b", "c"]],
        pl.DataFrame(X, names),
        frame.to_dict("records"),
    ):
        assert same(Annotator().insert_many(records), named)
    for records in (X, X.tolist(), np.asfortranarray(X), map(tuple, X)):
        assert np.array_equal(Annotator().insert_many(records).scores, named.scores)
    assert one_by_one(Annotator(), (row for _, row in frame.iterrows()))[1] == named.events


def test_peek_foretells_insert_and_changes_nothing():
    annotator = Annotator(300)
    annotator.insert_many(noise(200))
    for x in eventful(600):
        before = annotator.to_bytes()
        peeked = annotator.peek(x)
        assert annotator.to_bytes() == before
        inserted = annotator.insert(x)
        assert (peeked.score, peeked.type) == (inserted.score, inserted.type)


def test_upkeep_that_other_upkeep_calls_for_is_not_left_to_the_next_call():
    annotator = Annotator(warmup=128, sensitivity=10)
    events = annotator.insert_many(np.random.default_rng(0).standard_cauchy((128, 3))).events
    assert events[-1].action == "absorbed"  # the warm-up's verdicts filled a quarter of the window
    before = annotator.to_bytes()
    assert annotator.peek([0, 0, 0]).type is None
    assert annotator.to_bytes() == before


def test_the_window_holds_the_latest_records():
    annotator = Annotator(100)
    annotator.insert_many(np.random.default_rng(0).random((250, 2)))
    assert (len(annotator), annotator.seq) == (100, 250)
    assert (149 in annotator, 150 in annotator, 250 in annotator) == (False, True, False)
    assert annotator.delete(3) == annotator.delete("unknown") == ()
    assert len(annotator) == 100


def test_an_id_that_is_held_is_replaced():
    annotator = Annotator()
    annotator.insert_many(noise(500))
    events = annotator.insert([50, 0, 0], id="sensor").events
    events += annotator.insert([0, 0, 0], id="sensor").events
    assert story(events, "sensor") == [("raised", "global"), ("cleared", "global")]
    assert events[-1].at == 501
    annotator.insert([0, 0, 1], id=7)
    assert len(annotator) == 501


def test_ids_and_objects_are_let_go():
    annotator = Annotator(50, metric=hamming)
    for i, request in enumerate(requests(1000)):
        annotator.insert(request, id=f"r{i}")
    assert len(annotator._stream.ids.by_seq) < 100
    assert len(annotator._stream.upkeep.distances.objects) < 100
    assert "r950" in annotator


def test_max_age_drops_by_each_records_own_time():
    annotator = Annotator(max_age=timedelta(minutes=1))
    annotator.insert_many(noise(4), ids="abcd", times=[100, 130, None, 110])
    annotator.insert([0, 0, 0], id="late", time=5)
    assert len(annotator) == 5
    annotator.insert([0, 0, 0], id="e", time=171)
    assert list(annotator.rankings().ids) == ["b", "c", "e"]


def test_a_gap_that_empties_the_window_starts_a_new_warm_up():
    annotator = Annotator(max_age=1000, series=False)
    annotator.insert_many(noise(500), times=np.arange(500))
    later = noise(300, seed=1) * 50 + 9000
    later[5] = 0
    events = annotator.insert_many(later, times=np.arange(300) + 10_000).events
    assert verdicts(events)[505] == "global"
    assert len(verdicts(events)) <= 3


def test_every_form_of_a_time_means_the_same():
    moment = datetime(2024, 5, 1, 12, tzinfo=UTC)
    naive, zoned = moment.replace(tzinfo=None), pd.Timestamp(moment).tz_convert("Asia/Tokyo")
    annotator = Annotator()
    annotator.insert_many(noise(200))
    forms = [[moment], [naive], [moment.timestamp()], pd.Series([naive]), pd.Series([zoned])]
    for i, times in enumerate([*forms, pl.Series([naive]), [np.datetime64(naive)]], 1):
        (event,) = annotator.insert_many([[-(9.0**i), 50, 0]], times=times).events
        assert event.time == moment.timestamp()


def test_rankings_are_of_the_window_by_id_and_change_nothing():
    X = noise(900)
    X[100], X[700], X[800:805] = 60, 30, -30 + 0.01 * noise(5)
    annotator = Annotator(500)
    annotator.insert_many(X, ids=[("row", i) for i in range(900)])
    before, rankings = annotator.to_bytes(), annotator.rankings()
    assert annotator.to_bytes() == before
    assert sorted(rankings.overall) == list(rankings.ids) == [("row", i) for i in range(400, 900)]
    assert rankings.global_[0] == ("row", 700)
    assert set(rankings.collective[:5]) == {("row", i) for i in range(800, 805)}
    assert rankings.types[300] == "global"
    assert len(Annotator().rankings().overall) == 0


def test_a_python_metric_is_called_far_less_than_a_scan_would():
    calls = []
    annotator = Annotator(metric=lambda a, b: calls.append(None) or abs(a - b))
    annotator.insert_many([complex(*row) for row in noise(9000, 2)])
    assert len(calls) / 9000 < 4096 / 10


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_a_metric_that_fails_part_way_leaves_a_working_model(failure):
    budget = [np.inf]

    def flaky(a, b):
        budget[0] -= 1
        if budget[0] == 0:
            raise failure
        return abs(a - b)

    annotator, failures, events = Annotator(200, metric=flaky, warmup=30), 0, []
    records = [1e3 * i if i % 50 == 0 else x for i, x in enumerate(noise(900, 1)[:, 0])]
    while annotator.seq < len(records):
        budget[0] = 2000 + 37 * failures if failures < 25 else np.inf
        try:
            events += annotator.insert_many(records[annotator.seq : annotator.seq + 90]).events
        except (RecordError, KeyboardInterrupt):
            failures += 1
            budget[0] = np.inf
            events += annotator.insert_many(records[annotator.seq : annotator.seq + 1]).events
    assert failures > 5
    assert set(range(50, 900, 50)) <= verdicts(events).keys()
    check_tree(annotator._stream.window.tree)


def test_a_burst_shorter_than_the_warm_up_is_judged_before_it_expires():
    X, odd = noise(240), [17, 100, 150]
    X[odd, 0] = 80
    times = 10_000 * (np.arange(240) // 60) + np.random.default_rng(0).uniform(0, 50, 240)
    found = verdicts(Annotator(max_age=600).insert_many(X, times=times).events)
    assert set(odd) <= found.keys()
    assert len(found) <= 6
