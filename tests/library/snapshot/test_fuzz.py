"""A snapshot with a right checksum and any contents is refused, or gives a model that works."""

import multiprocessing

import msgspec
import numpy as np
import pytest

from stream_callout import Annotator, RecordError, SnapshotError
from tests.library.metrics import service
from tests.library.streams import eventful, requests, resealed

NUMBERS = [-(2**63), -2, -1, 0, 1, 2, 7, 63, 470, 2**31, 2**62, 2**63 - 1]
ODD = [None, "", "x", [], {}, True, -1.5, 1e308, float("inf"), float("nan"), [[1], b""]]


def places(value):
    """Each container in a decoded body, with each of its keys."""
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:8]):
        yield value, key
        if isinstance(inner, dict | list):
            yield from places(inner)


def damaged(data, rng):
    kind = rng.choice(["i1", "<i4", "<i8", "<f4", "<f8"])
    cells = np.frombuffer(data, "u1").copy()
    view = cells[: len(cells) // 8 * 8].view(kind)
    if len(view):
        fitting = [np.nan, np.inf, -1, 0, 3e38] if "f" in kind else [-2, -1, 0, 1, 2, 5, 99, 127]
        where = slice(None) if rng.random() < 0.2 else rng.integers(len(view))
        view[where] = rng.choice([*fitting, view[rng.integers(len(view))]])
    return cells.tobytes()


def mutate(body, rng):
    everywhere = list(places(body))
    arrays = [(holder, key) for holder, key in everywhere if isinstance(holder[key], bytes)]
    numbers = [(holder, key) for holder, key in everywhere if isinstance(holder[key], int | float)]
    chosen = [arrays, numbers, everywhere][rng.choice(3, p=[0.5, 0.35, 0.15])]
    holder, key = chosen[rng.integers(len(chosen))]
    if chosen is arrays:
        holder[key] = damaged(holder[key], rng)
    else:
        near = [holder[key] - 1, holder[key] + 1, *NUMBERS] if chosen is numbers else ODD
        holder[key] = near[rng.integers(len(near))]


def fuzz(snapshot, more, rounds, results):
    rng, opened = np.random.default_rng(0), 0
    for _ in range(rounds):
        try:
            annotator = Annotator.from_bytes(resealed(snapshot, edit=lambda b: mutate(b, rng)))
        except SnapshotError:
            continue
        opened += 1
        try:
            annotator.delete(annotator.seq - 5)
            annotator.insert_many(*more)
        except RecordError:  # its features are others now
            continue
        msgspec.msgpack.decode(annotator.to_bytes()[18:-4])
    results.put(opened)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("settings", "records", "timed", "rounds"),
    [
        ({"window": 128}, eventful(540), False, 600),
        ({"window": 128, "max_age": 6000, "shingle": 2}, eventful(540), True, 600),
        ({"window": 32, "metric": "levenshtein"}, requests(100), False, 200),
        ({"window": 128, "timezone": "Asia/Tokyo", "direction": "up"}, service(540)[0], True, 600),
    ],
    ids=["refining", "timed", "strings", "series"],
)
def test_the_decoder_survives_fuzzing(settings, records, timed, rounds):
    annotator, half = Annotator(**settings), len(records) // 2
    times = 60.0 * np.arange(len(records)) if timed else [None] * len(records)
    annotator.insert_many(records[:half], times=times[:half])
    context = multiprocessing.get_context("fork")  # so that a crash or a hang is only a failure
    results, more = context.Queue(), (records[half:], None, times[half:])
    child = context.Process(target=fuzz, args=(annotator.to_bytes(), more, rounds, results))
    child.start()
    child.join(timeout=200)
    child.kill()
    assert child.exitcode == 0
    assert rounds / 20 < results.get(timeout=10) < rounds / 2
