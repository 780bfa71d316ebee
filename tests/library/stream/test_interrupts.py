"""After an exception at any moment, the model goes on as if the call had ended there."""

import signal
import sys
from contextlib import suppress
from itertools import count

import numpy as np
import pytest

from stream_callout import Annotator, CallOut
from stream_callout._snapshot.checks import check_stream
from stream_callout._tree.invariants import check_tree
from tests.library.metrics import service
from tests.library.streams import eventful


def gap(a, b):
    return abs(a["a"] - b["a"]) + abs(a["b"] - b["b"])


def stream(n):
    """Ids that repeat, times with a pause, and a feature that appears late."""
    rng = np.random.default_rng(0)
    records = [{"a": a, "b": b} for a, b, _ in eventful(n).tolist()]
    records[n // 2 :] = [x | {"c": rng.normal()} for x in records[n // 2 :]]
    ids = [None if rng.random() < 0.8 else f"key {rng.integers(50)}" for _ in records]
    return records, ids, np.arange(n) + 5000.0 * (np.arange(n) > n // 3)


def series(n):
    records, times = service(n)
    return records, [None] * n, times


def step(annotator, size, records, ids, times):
    at = annotator.seq
    annotator.peek({"a": 99, "b": 99})
    if size == 1:
        return annotator.insert(records[at], ids[at], times[at]).events
    rows = slice(at, at + size)
    return annotator.insert_many(records[rows], ids[rows], times[rows]).events


def assert_undisturbed(annotator, events, settings, data):
    whole = Annotator(**settings)
    assert events + annotator.flush() == whole.insert_many(*data).events + whole.flush()
    assert annotator.to_bytes() == whole.to_bytes()
    check_tree(annotator._stream.window.tree)
    check_stream(annotator._stream)


@pytest.fixture
def alarm():
    """A real signal that raises as Ctrl-C does, unless it finds the test's own code running."""

    def interrupt(_, frame):
        while frame and "stream_callout" not in frame.f_globals["__name__"]:
            frame = frame.f_back
        if frame:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, interrupt)
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("settings", "source", "n"),
    [
        ({"window": 200, "max_age": 900}, stream, 6000),
        ({"window": 1500, "shingle": 2}, stream, 6000),
        ({"window": 100, "metric": gap}, stream, 900),
        ({"window": 300}, series, 4000),
    ],
    ids=["plain", "shingles", "function", "series"],
)
def test_real_signals_lose_nothing(alarm, settings, source, n):
    data, rng = source(n), np.random.default_rng(1)
    Annotator(**settings).insert_many(*data)  # compiles
    annotator, events, interrupts = Annotator(**settings), (), 0
    while annotator.seq < n:
        size = int(rng.choice([1, 1, 7, 60]))
        try:
            alarm(10 ** rng.uniform(-5, -2.7))
            events += step(annotator, size, *data)
        except KeyboardInterrupt:
            interrupts += 1
        alarm(0)
        if rng.random() < 0.03:  # events that wait for the next call are saved too
            annotator = Annotator.from_bytes(annotator.to_bytes(), settings.get("metric"))
    assert interrupts > 15
    assert_undisturbed(annotator, events, settings, data)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(("source", "max_age"), [(stream, 900), (series, None)])
def test_an_exception_on_entering_any_function_loses_nothing(source, max_age):
    settings, data, rng = {"window": 40, "max_age": max_age}, source(1500), np.random.default_rng(2)
    Annotator(**settings).insert_many(*data)
    annotator, events, places = Annotator(**settings), (), set()

    def fail_at(moment):
        calls = count()

        def trace(frame, *_):
            if "stream_callout" in frame.f_globals["__name__"] and next(calls) == moment:
                places.add(frame.f_code.co_qualname)
                raise MemoryError

        return trace

    while annotator._stream.window.seq < 1490:  # not `seq`, so that recovery is interrupted too
        try:
            sys.settrace(fail_at(int(10 ** rng.uniform(0, 3.3))))
            events += step(annotator, int(rng.choice([1, 5])), *data)
        except MemoryError:
            pass
        sys.settrace(None)
    events += step(annotator, 1500, *data)
    assert len(places) > 60
    assert_undisturbed(annotator, events, settings, data)


def test_a_sink_misses_no_event(alarm):
    X, rng, events = eventful(3000), np.random.default_rng(3), []
    expected = Annotator(200).insert_many(X).events
    model = CallOut(200, on_event=events.append)
    while (at := model._annotator.seq) < len(X):
        with suppress(KeyboardInterrupt):
            alarm(10 ** rng.uniform(-5.5, -4))
            model.learn_one(X[at])
        alarm(0)
    model.flush()
    assert tuple(events) == expected
