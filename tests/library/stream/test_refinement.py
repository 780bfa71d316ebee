"""When a window is refined, and what a refinement measures."""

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
