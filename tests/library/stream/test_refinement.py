"""When a window is refined, and what a refinement measures."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from stream_callout import Annotator
from stream_callout._tree.tree import held_slots
from stream_callout._verdicts.density import survey

WINDOW = 2048
STILL = {
    "Gaussian": lambda rng, n: rng.normal(size=(n, 4)),
    "heavy tails": lambda rng, n: rng.standard_t(3, (n, 4)),
    "amounts": lambda rng, n: rng.lognormal(3, 1, (n, 4)),
    "counts": lambda rng, n: rng.poisson(2, (n, 4)).astype(float),
}


def refinements(annotator, X):
    """Count the trees that take over while these records come."""
    count = 0
    for part in np.array_split(X, 4 * len(X) // WINDOW):
        tree = annotator._stream.window.tree
        annotator.insert_many(part)
        count += annotator._stream.window.tree is not tree
    return count


def filled(X, **settings):
    annotator = Annotator(WINDOW, **settings)
    annotator.insert_many(X)
    return annotator


@pytest.mark.parametrize("kind", STILL)
def test_a_still_stream_is_refined_once_in_eight_windows(kind):
    counts = []
    for seed in range(6):
        X = STILL[kind](np.random.default_rng(seed), 22 * WINDOW)
        counts.append(refinements(filled(X[: 6 * WINDOW]), X[6 * WINDOW :]))
    assert min(counts) == 2
    assert np.mean(counts) < 3


@pytest.mark.parametrize("change", ["centre", "width", "vanishing"])
@pytest.mark.parametrize("start", [8, 10, 12, 14])
def test_scales_follow_a_quiet_change_within_four_windows(change, start):
    X = np.random.default_rng(start).normal(size=((start + 4) * WINDOW, 4))
    later = X[start * WINDOW :, 0]
    later[:] = {"centre": later + 0.7, "width": later / 20, "vanishing": np.nan}[change]
    window = filled(X)._stream.window
    if change == "vanishing":
        assert 0 not in window.space.source
    else:
        points = window.tree.points[held_slots(window.tree), window.space.source == 0]
        assert abs(points.mean()) < 0.2
        assert 0.7 < points.std() < 1.4


@pytest.mark.parametrize("share", [0.01, 0.2])
@pytest.mark.parametrize("start", [8, 10, 12, 14])
def test_a_constant_that_becomes_a_flag_is_learned_within_five_windows(share, start):
    rng = np.random.default_rng(start)
    X = rng.normal(size=((start + 6) * WINDOW, 4))
    X[:, 3] = (np.arange(len(X)) >= start * WINDOW) & (rng.random(len(X)) < share)
    events = filled(X[:-WINDOW]).insert_many(X[-WINDOW:]).events
    assert sum(event.action == "raised" for event in events) < 10


@pytest.mark.parametrize("start", [0, 3, 7])
def test_a_steady_fifth_of_the_stream_becomes_normal_however_far_it_is(start):
    rng = np.random.default_rng(start)
    X = rng.normal(size=((start + 3) * WINDOW, 4))
    X[(np.arange(len(X)) >= start * WINDOW) & (rng.random(len(X)) < 0.2), 3] += 30
    events = filled(X[:-WINDOW]).insert_many(X[-WINDOW:]).events
    assert sum(event.action == "raised" for event in events) < 10


def test_a_window_whose_size_wavers_is_refined_all_the_same():
    rng, annotator, since, longest = np.random.default_rng(0), Annotator(max_age=800), 0, 0
    times = np.cumsum(rng.exponential(size=200_000))
    for part in np.split(times, 500):
        tree = annotator._stream.window.tree
        annotator.insert_many(rng.normal(size=(len(part), 2)), times=part)
        since = since + len(part) if annotator._stream.window.tree is tree else 0
        longest = max(longest, since)
    assert longest < 11 * 800


FLUSHING = """
import ctypes, numpy as np, stream_callout
X = np.random.default_rng(0).integers(3, size=(3000, 2))
usual = stream_callout.Annotator().insert_many(X).scores
libm, modes = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
libm.fegetenv(modes)
modes[7] |= 0x8040
libm.fesetenv(modes)
assert np.float32(1e-40) * np.float32(1) == 0
assert np.allclose(stream_callout.Annotator().insert_many(X).scores, usual)
"""


@pytest.mark.skipif(
    (platform.libc_ver()[0], platform.machine()) != ("glibc", "x86_64"), reason="sets x86's modes"
)
def test_copies_are_found_in_a_process_that_flushes_denormal_numbers():
    subprocess.run([sys.executable, "-c", FLUSHING], check=True, timeout=300)


def test_a_given_interval_is_kept_though_nothing_moves():
    X = np.random.default_rng(0).normal(size=(14 * WINDOW, 4))
    assert refinements(filled(X[: 6 * WINDOW], refine_every=WINDOW), X[6 * WINDOW :]) == 8


@pytest.mark.parametrize("features", [1, 3, 20])
def test_spacings_lie_between_the_true_ones_and_those_within_a_leaf(features):
    rows = np.random.default_rng(features).normal(size=(1500, features)).round(2)
    tree = filled(rows)._stream.window.tree
    slots = held_slots(tree)
    apart = cdist(tree.points[slots], tree.points[slots]) + np.diag(np.full(len(slots), np.inf))
    in_leaf = np.where(tree.leaf_of[slots] == tree.leaf_of[slots, None], apart, np.inf)
    true, rough = (np.sort(table)[:, :3].mean(axis=1) for table in (apart, in_leaf))
    spacing = survey(tree).spacing[slots]
    assert (spacing >= true * 0.999).all()
    assert (spacing <= rough * 1.001).mean() > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_records_that_come_during_a_refinement_keep_their_true_neighbours(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 200))[rng.integers(30, size=800)] + rng.normal(0, 0.7, (800, 200))
    window = filled(X, scale=False)._stream.window
    points = window.tree.points[: len(X)]
    true = np.sort(cdist(points, points))[:, 1:4].mean(axis=1)
    assert np.mean(window.spacing[: len(X)] > 1.3 * true) < 0.01
