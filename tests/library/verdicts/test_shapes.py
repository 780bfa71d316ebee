"""The outliers that a textbook finds, in the stream and by `rank`."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from stream_callout import Annotator, rank
from tests.library import shapes
from tests.library.metrics import alerts, lead
from tests.library.shapes import PLANTED, planted
from tests.library.streams import noise, verdicts

SHAPES = {
    "tight beside loose": shapes.tight_beside_loose,
    "tight in one dimension": partial(shapes.tight_beside_loose, features=1),
    "barely tighter": partial(shapes.tight_beside_loose, features=2, ratio=8),
    "tight and wide": partial(shapes.tight_beside_loose, features=14, ratio=70),
    "three densities": shapes.three_densities,
    "ring": shapes.ring,
    "thin line": shapes.line,
    "thick line": partial(shapes.line, noise=2),
    "total": shapes.total,
    "total of many": partial(shapes.total, parts=12),
    "amounts": shapes.beside_amounts,
    "many amounts": partial(shapes.beside_amounts, amounts=15),
    "flags": shapes.beside_flags,
    "many flags": partial(shapes.beside_flags, flags=80),
    "too small": shapes.too_small,
    "near copies": shapes.near_copies,
    "embeddings": shapes.embeddings,
    "long embeddings": partial(shapes.embeddings, features=200, topics=4),
}


def streamed(X, **settings):
    return Annotator(**settings).insert_many(X)


both = pytest.mark.parametrize("judge", [streamed, rank])


@both
@pytest.mark.parametrize("n", [1700, 4700])
@pytest.mark.parametrize("name", SHAPES)
def test_the_wrong_rows_are_found_and_outscore_the_normal(name, n, judge):
    X, rows = planted(SHAPES[name], n)
    result = judge(X, metric="angular" if "embeddings" in name else "euclidean")
    raised = {event.id for event in result.events}
    found = sorted(raised.intersection(rows))
    assert len(found) >= PLANTED - 1
    assert len(raised) - len(found) <= n / 150
    normal = np.delete(result.scores, [*raised, *rows])[n // 4 :]
    assert result.scores[found].min() > np.quantile(normal, 0.995)


@pytest.mark.parametrize("name", ["tight beside loose", "tight and wide"])
def test_a_leaf_that_mixes_two_clusters_hides_no_outlier_of_the_tighter(name):
    missed = 0
    for seed in range(30):
        X, rows = planted(SHAPES[name], 2500, seed=seed)
        missed += len(set(rows) - {event.id for event in streamed(X).events})
    assert missed <= 3


def test_each_of_many_topics_is_normal():
    X, _ = planted(shapes.embeddings, 3000, features=256, topics=15)
    assert len(verdicts(streamed(X, metric="angular").events)) < 30


@pytest.mark.parametrize("name", ["tight beside loose", "total", "flags", "too small"])
def test_overall_begins_with_the_outliers(name):
    X, _ = planted(SHAPES[name], 1300)
    annotator = Annotator()
    annotator.insert_many(X)
    for rankings in (rank(X), annotator.rankings()):
        is_outlier = np.array([kind is not None for kind in rankings.types])
        assert is_outlier.sum() >= PLANTED - 1
        assert is_outlier[rankings.overall[: is_outlier.sum()]].all()


@pytest.mark.parametrize("copies", [5, 55])
def test_copies_of_an_absurd_record_lead_overall(copies):
    X = noise(2600)
    X[700 : 700 + copies] = -999
    assert set(rank(X).overall[:copies]) == set(range(700, 700 + copies))


@both
def test_what_brute_force_finds_odd_for_its_neighbours_is_raised(judge):
    X, _ = planted(shapes.three_densities, 2200, seed=1)
    distances = cdist(X, X)
    nearest = distances.argsort(axis=1)[:, 1:4]
    spacing = np.take_along_axis(distances, nearest, axis=1).mean(axis=1)
    oddness = spacing / spacing[nearest].mean(axis=1)
    raised = list(verdicts(judge(X, scale=False).events))
    plain = np.flatnonzero((oddness > 6) & (spacing > 2.5))
    assert len(plain) >= 3
    assert set(plain) <= set(raised)
    assert oddness[raised].min() > np.median(oddness)


@pytest.mark.parametrize("metric", ["manhattan", "chebyshev", "precomputed"])
def test_a_neighbourhood_needs_distances_alone(metric):
    X, rows = planted(shapes.tight_beside_loose, 900)
    types = rank(cdist(X, X) if metric == "precomputed" else X, metric).types
    assert [types[row] for row in rows].count("local") >= PLANTED - 1


@both
@pytest.mark.parametrize("blur", [0, 1e-9, 1e-4])
def test_records_beside_a_heap_of_copies_score_as_any_do(blur, judge):
    X, _ = shapes.near_copies(np.random.default_rng(0), 2400, share=0.65, blur=blur)
    result = judge(X)
    assert result.scores[300:].max() < 50
    assert len(verdicts(result.events)) <= 15


@pytest.mark.parametrize("blur", [1e-6, 1e-3])
def test_the_busy_tenth_of_an_idle_stream_stops_alerting(blur):
    X, _ = shapes.near_copies(np.random.default_rng(0), 7000, share=0.9, blur=blur)
    assert sum(event.seq > 3000 for event in alerts(X)) <= 5


@pytest.mark.parametrize("sigma", [0.6, 1.2, 2.2])
def test_the_large_values_of_a_skewed_feature_are_ordinary(sigma):
    X = np.random.default_rng(0).lognormal(6, sigma, (7000, 3))
    assert len(alerts(X)) <= 3
    X[6000, 1] = 300 * X[:, 1].max()
    assert 6000 in [event.seq for event in alerts(X)]


@pytest.mark.parametrize("side", [-1, 1])
def test_low_and_high_are_the_range_of_the_normal_records(side):
    X = np.random.default_rng(0).uniform([0, 300], [1, 500], (1500, 2))
    annotator = Annotator()
    annotator.insert_many(X, columns=["share", "size"])
    reason = lead(annotator.insert({"share": 0.5, "size": 400 + side * 2000}))
    assert (reason.low, reason.high) == pytest.approx((X[:, 1].min(), X[:, 1].max()), abs=10)
    assert str(reason).startswith(f"size is {400 + side * 2000:,}, normally 3")


@both
def test_a_broken_relation_names_its_features_and_the_value_that_would_fit(judge):
    X, rows = planted(shapes.total, 1500, parts=2)
    events = judge([dict(zip(["net", "tax", "gross"], x, strict=True)) for x in X]).events
    reasons = next(event for event in events if event.id == rows[0]).explanation.features
    gross = next(reason for reason in reasons if reason.feature == "gross")
    assert gross.expected == pytest.approx(X[rows[0], :2].sum(), rel=0.01)
    assert gross.value < gross.low <= gross.expected <= gross.high
    assert "net" in str(gross)
    assert "tax" in str(gross)


@both
@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_a_sparse_matrix_is_judged_as_its_array(form, judge):
    X, _ = planted(shapes.beside_flags, 700)
    assert judge(form(X)).events == judge(X).events != ()
