"""What small models share or go without changes none of their output."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stream_callout import Annotator
from stream_callout._hosting import HostedAnnotator
from stream_callout._settings import Settings
from stream_callout._snapshot.checks import check_stream
from stream_callout._tree import tree
from tests.library.streams import eventful, noise, verdicts


def outcome(annotator, X):
    annotations = annotator.insert_many(X)
    return annotations.scores.tolist(), annotations.events


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "angular"])
def test_a_compact_tree_gives_what_one_with_blocks_gives(monkeypatch, metric):
    X, compact = eventful(1500), Annotator(200, metric=metric)
    expected = outcome(compact, X)
    monkeypatch.setattr(tree, "_COMPACT_CAPACITY", 0)
    roomy = Annotator(200, metric=metric)

    assert outcome(roomy, X) == expected
    assert roomy.to_bytes() == compact.to_bytes()
    assert len(compact._stream.window.tree.blocks) == 1 < len(roomy._stream.window.tree.blocks)


def test_models_that_move_between_threads_do_not_disturb_each_other():
    streams = [eventful(6000, seed) for seed in range(6)]
    models, parts = [Annotator(500) for _ in streams], []
    with ThreadPoolExecutor(4) as pool:
        for start in range(0, 6000, 1000):
            parts.append(list(pool.map(outcome, models, [X[start:][:1000] for X in streams])))

    for X, own in zip(streams, zip(*parts, strict=True), strict=True):
        scores, events = zip(*own, strict=True)
        assert (np.concatenate(scores).tolist(), sum(events, ())) == outcome(Annotator(500), X)


def test_a_model_runs_where_threading_reports_greenlets():
    code = (
        "import _thread, threading, stream_callout._jit.compiling\n"
        "real = threading.get_ident\n"
        "threading.get_ident = _thread.get_ident = lambda: 1  # as gevent does\n"
        "print(stream_callout.Annotator().insert([1.0, 2.0]).score)\n"
        "threading.get_ident = _thread.get_ident = real  # or Python waits for its main thread"
    )
    assert subprocess.check_output([sys.executable, "-c", code], timeout=300) == b"0.0\n"


def test_a_distance_function_may_use_another_model():
    other, X = Annotator(100), eventful(150).tolist()
    other.insert_many(noise(200))

    def meddling(a, b):
        other._score(a)
        return math.dist(a, b)

    assert outcome(Annotator(40, metric=meddling), X) == outcome(Annotator(40, metric=math.dist), X)


@pytest.mark.parametrize("restarts", [False, True])
def test_each_of_many_rings_gets_its_own_micro_cluster(restarts):
    rng, annotator, events = np.random.default_rng(0), Annotator(), []
    annotator.insert_many(noise(3000, 8))
    centres = rng.normal(size=(25, 8))
    for centre in 200 * centres / np.linalg.norm(centres, axis=1, keepdims=True):
        events += annotator.insert_many(centre + 0.01 * rng.normal(size=(3, 8))).events
        annotator = Annotator.from_bytes(annotator.to_bytes()) if restarts else annotator

    assert list(verdicts(events).values()) == ["collective"] * 75
    assert {event.cluster for event in events} - {None} == set(range(3000, 3075, 3))
    check_stream(annotator._stream)


@pytest.mark.parametrize("untimed", [0, 5, 30])
def test_a_series_starts_in_the_warm_up_even_if_the_first_records_have_no_time(untimed):
    annotator = HostedAnnotator()
    for seq, x in enumerate(noise(100)):
        annotator.insert(x, time=None if seq < untimed else 60.0 * seq)
        annotator = HostedAnnotator.from_bytes(annotator.to_bytes())
    assert annotator.step == 60


def test_a_series_that_is_asked_for_in_the_warm_up_starts_in_it():
    annotator, rows = HostedAnnotator(), noise(60)
    annotator.insert_many(rows[:20])
    annotator = annotator.with_settings(Settings(series=True))
    annotator.insert_many(rows[20:])
    assert annotator._stream.window.series.by_position
