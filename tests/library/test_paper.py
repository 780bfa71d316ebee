"""`rank(method="paper")` against the paper's definitions, worked out one object at a time."""

import numpy as np
import pytest
from kneed import KneeLocator
from scipy.spatial.distance import cdist

from stream_callout import _paper, rank
from stream_callout._synthetic import gaussian_testbed
from stream_callout._tree import building
from stream_callout._tree.tree import records_of
from tests.library.streams import hamming, noise, requests


@pytest.fixture
def trees(monkeypatch):
    """Each order of insertion that the method uses, with the tree that came of it."""
    built = []

    def build(like, slots):
        built.append((slots.tolist(), building.build(like, slots)))
        return built[-1][1]

    monkeypatch.setattr(_paper, "build", build)
    return built


def by_definition(tree, d):
    """Each object's overall score and normalised 1nn distance, and the knee radius."""

    def objects_in(node):
        return records_of(tree, node).tolist()

    def to_neighbour(i):
        return min((d[i, j] for j in objects_in(tree.leaf_of[i]) if j != i), default=0)

    overall, normalised, radii = [], [], set()
    for i, leaf in enumerate(tree.leaf_of):
        own = tree.representative[leaf]
        foreign = [j for j in objects_in(tree.parent[leaf]) if j != own] or [own]
        overall.append(d[i, objects_in(tree.root)].min() * d[i, foreign].min())
        normalised.append(to_neighbour(i) / (1 + to_neighbour(own)))
        radii.add(d[own, objects_in(leaf)].max() / (1 + to_neighbour(own)))
    knee = KneeLocator(range(len(radii)), sorted(radii), curve="convex", direction="increasing")
    return np.array(overall), np.array(normalised), knee.knee_y


def assert_falls(scores):
    assert (scores[1:] <= scores[:-1] * (1 + 1e-3)).all()


@pytest.mark.parametrize("capacity", [7, 47], ids="capacity {}".format)
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "precomputed"])
@pytest.mark.parametrize("seed", range(3))
def test_the_four_rankings_follow_the_definitions(seed, metric, capacity, trees, monkeypatch):
    monkeypatch.setattr(building, "capacity_for", lambda records: capacity)
    X = 7 * gaussian_testbed(seed, 700, 3)[0]
    d = cdist(X, X, "cityblock" if metric == "manhattan" else "euclidean")
    rankings = rank(d if metric == "precomputed" else X, metric, scale=False, method="paper")
    overall, normalised, knee = by_definition(trees[-1][1], d)

    for ranking in (rankings.overall, rankings.global_, rankings.local, rankings.collective):
        assert sorted(ranking) == list(range(len(X)))
    assert_falls(overall[rankings.overall])
    assert_falls((overall * normalised)[rankings.global_])
    assert_falls((overall / (1 + normalised))[rankings.collective])
    beyond, rest = np.split(rankings.local, [np.count_nonzero(normalised >= knee)])
    assert len(beyond)
    assert normalised[beyond].min() >= knee
    assert_falls((overall * normalised)[beyond[::-1]])
    assert_falls((overall * normalised)[rest])


def test_each_tree_is_built_in_the_reverse_of_the_last_ranking(trees):
    X = noise(400)
    rank(X, scale=False, max_iterations=4, method="paper")
    orders = [order for order, _ in trees]
    assert len(orders) == 4
    assert orders[0] == list(range(400))[::-1]
    for (_, tree), following in zip(trees, orders[1:], strict=False):
        assert_falls(by_definition(tree, cdist(X, X))[0][following[::-1]])


def test_refinement_stops_when_the_ranking_repeats(trees):
    rank(np.ones((100, 2)), method="paper")
    assert len(trees) == 1


def test_the_verdicts_are_the_same_and_reorder_nothing():
    X = gaussian_testbed(5, 1500, 4)[0]
    assert rank(X, method="paper").events == rank(X).events != ()
    plain, deaf = (rank(X, method="paper", sensitivity=s) for s in (1, 1e-3))
    assert plain.types != deaf.types
    for name in ("overall", "global_", "local", "collective"):
        assert np.array_equal(getattr(plain, name), getattr(deaf, name))


@pytest.mark.parametrize("X", [[], [[1, 2]], noise(5), [[1, 2], [None, None], [3, 5]]], ids=len)
def test_a_few_rows_are_all_listed(X):
    assert sorted(rank(X, method="paper").local) == list(range(len(X)))


def test_a_distance_function_is_enough(trees):
    lines = [*requests(200), "kernel panic - not syncing"]
    rankings = rank(lines, metric=hamming, max_iterations=2, method="paper")
    d = np.array([[hamming(a, b) for b in lines] for a in lines])
    overall, normalised, _ = by_definition(trees[-1][1], d)
    assert_falls((overall * normalised)[rankings.global_])


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match=r"method must be .*'paper'"):
        rank(noise(10), method="lof")
