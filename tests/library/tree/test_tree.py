"""The tree under random inserts and deletes, against brute force and the paper's definitions."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from stream_callout import Annotator
from stream_callout._jit.compiling import Entry
from stream_callout._snapshot.checks import check_verdicts
from stream_callout._tree import building
from stream_callout._tree.building import NEIGHBOUR, OVERALL, measure_all
from stream_callout._tree.invariants import check_tree
from stream_callout._tree.scratch import Scratch, new_scratch
from stream_callout._tree.search import ALL, ANY_TAG, EXACT, search
from stream_callout._tree.tree import Tree, held_slots, records_of


@Entry
def count_hits(tree: Tree, slot: int, k: int, limit: float, scratch: Scratch):
    return len(search(tree, slot, k, limit, ANY_TAG, EXACT, scratch).slots)


def searched(tree, slot, k, limit):
    scratch = new_scratch(len(tree.keys))
    hits = count_hits.run(tree, slot, k, limit, scratch)
    return scratch.slots[:hits], scratch.distances[:hits]


def angles(X):
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    return 2 * np.arctan2(cdist(unit, unit), cdist(unit, -unit))


def taxicab(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


REFERENCES = {
    "euclidean": lambda X: cdist(X, X),
    "manhattan": lambda X: cdist(X, X, "cityblock"),
    "chebyshev": lambda X: cdist(X, X, "chebyshev"),
    "angular": angles,
    "haversine": lambda X: haversine_distances(np.radians(X)) * 6371.0088,
    taxicab: lambda X: cdist(X, X, "cityblock"),
}


class State:
    """A detector's tree, with the true distances between its records in the tree's unit."""

    def __init__(self, annotator, records, metric):
        self.window = annotator._stream.window
        self.tree = self.window.tree
        self.slots = held_slots(self.tree)
        X = np.array([records[seq] for seq in self.tree.keys[self.slots]])
        self.distances = np.full((len(self.tree.keys),) * 2, np.inf)
        self.distances[np.ix_(self.slots, self.slots)] = REFERENCES[metric](X)
        self.distances /= self.window.space.unit
        np.fill_diagonal(self.distances, np.inf)

    def entries(self, node):
        return records_of(self.tree, node)

    def overall(self, slot):
        tree, node = self.tree, self.tree.leaf_of[slot]
        closest_root_object = self.distances[slot, self.entries(tree.root)].min()
        if node == tree.root:
            return closest_root_object**2
        while tree.size[tree.parent[node]] == 1:
            node = tree.parent[node]
        siblings = tree.entries[tree.parent[node], : tree.size[tree.parent[node]]]
        foreign = [tree.representative[other] for other in siblings if other != node]
        return closest_root_object * self.distances[slot, foreign].min()

    def neighbour(self, slot):
        fellows = self.entries(self.tree.leaf_of[slot])
        return self.distances[slot, fellows if len(fellows) > 1 else self.slots].min()


def close(kept, true):
    return np.allclose(kept, true, rtol=2e-3, atol=2e-4)


@pytest.fixture(params=[3, 4, 15], ids="capacity {}".format)
def capacity(request, monkeypatch):
    monkeypatch.setattr(building, "capacity_for", lambda records: request.param)
    return request.param


def churn(metric, seed):
    """Grow, drain and regrow a window, yielding its state now and then."""
    rng, records = np.random.default_rng(seed), []
    annotator = Annotator(150, metric=metric, scale=False, warmup=30, refine_every=170)
    for step in range(900):
        held = annotator._stream.tracked_seqs()
        if len(held) and rng.random() < (0.9 if 400 <= step < 620 else 0.15):
            annotator.delete(int(rng.choice(held)))
        else:
            duplicate = records and rng.random() < 0.25
            fresh = rng.normal(rng.choice([-20, 30], 2), rng.choice([1, 8])).round(1)
            records.append(
                records[-rng.integers(1, min(9, len(records)) + 1)] if duplicate else fresh
            )
            annotator.insert(records[-1])
        if step % 45 == 44 and len(annotator) > 1:
            yield State(annotator, records, metric)


every_metric = pytest.mark.parametrize("metric", REFERENCES)


@every_metric
def test_invariants_hold(metric, capacity):
    heights = []
    for state in churn(metric, seed=capacity):
        check_tree(state.tree)
        check_verdicts(state.window)
        heights.append(state.tree.level[state.tree.root] + 1)
    assert max(heights) >= (4 if capacity < 15 else 2)
    assert min(heights) < max(heights)


@every_metric
def test_searches_equal_brute_force(metric, capacity):
    for state in churn(metric, seed=10 + capacity):
        tree = state.tree
        for slot in state.slots[::13].tolist():
            true = np.sort(state.distances[slot])[: len(state.slots) - 1]
            for k in (1, 5):
                slots, distances = searched(tree, slot, k, np.inf)
                assert len(slots) == min(k, len(true))
                assert close(distances, true[:k])
                assert close(state.distances[slot, slots], true[:k])
            radius = true[len(true) // 4]
            found = set(searched(tree, slot, ALL, radius + 1e-3)[0])
            assert set(np.flatnonzero(state.distances[slot] <= radius)) <= found
            assert found <= set(np.flatnonzero(state.distances[slot] <= radius + 2e-3))


def test_a_search_spares_a_python_function_the_records_that_cannot_be_hits():
    measured = []

    def gap(a, b):
        measured.append(b)
        return abs(a - b)

    annotator = Annotator(metric=gap)
    annotator.insert_many(np.random.default_rng(0).permutation(2000).tolist())
    tree = annotator._stream.window.tree
    measured.clear()
    assert len(searched(tree, 1000, ALL, 1.0)[0]) == 2
    assert len(measured) - tree.size[tree.root] < 10 < tree.size[tree.leaf_of[1000]]


@every_metric
def test_kept_scores_equal_the_papers_definitions(metric, capacity):
    for state in churn(metric, seed=20 + capacity):
        slots = state.slots
        assert close(measure_all(state.tree, slots, OVERALL), [state.overall(s) for s in slots])
        assert close(measure_all(state.tree, slots, NEIGHBOUR), [state.neighbour(s) for s in slots])


def test_an_event_carries_the_papers_scores():
    records = list(np.random.default_rng(0).normal(size=(300, 2)))
    annotator = Annotator(scale=False)
    annotator.insert_many(records)
    records.append(np.array([25.0, 4.0]))
    (event,) = annotator.insert(records[-1]).events
    state = State(annotator, records, "euclidean")
    spread, representative = state.window.thresholds.spread, state.tree.representative
    overall = state.overall(300) / spread**2
    typical = state.neighbour(representative[state.tree.leaf_of[300]]) / spread
    normalised = state.neighbour(300) / spread / (1 + typical)
    assert event.scores.overall == pytest.approx(overall, rel=1e-4)
    assert event.scores.global_ == pytest.approx(overall * normalised, rel=1e-4)
    assert event.scores.collective == pytest.approx(overall / (1 + normalised), rel=1e-4)


def test_identical_records_split_evenly():
    annotator = Annotator(refine_every=0)
    annotator.insert_many(np.ones((3000, 2)))
    tree = annotator._stream.window.tree
    check_tree(tree)
    assert tree.size[tree.level == 0].min() >= tree.capacity // 3


@pytest.mark.parametrize("field", ["radius", "count", "offsets", "position", "blocks"])
def test_the_check_notices_damage(field):
    annotator = Annotator()
    annotator.insert_many(np.random.default_rng(0).normal(size=(500, 2)))  # too many to be compact
    tree = annotator._stream.window.tree
    getattr(tree, field)[tree.leaf_of[5]] += 1
    with pytest.raises(ValueError, match="does not hold"):
        check_tree(tree)
