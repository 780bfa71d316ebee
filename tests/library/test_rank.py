import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import average_precision_score

from stream_callout import RecordError, rank
from stream_callout._synthetic import COLLECTIVE, GLOBAL, LOCAL, gaussian_testbed
from tests.library.streams import hamming, noise, requests


def precision(relevant, ranking):
    return average_precision_score(relevant, -np.argsort(ranking))


@pytest.mark.parametrize(("seed", "features"), [(21, 2), (22, 12)])
def test_each_ranking_puts_its_type_first(seed, features):
    X, labels = gaussian_testbed(seed, 6000, features)
    rankings = rank(X)
    assert precision(labels > 0, rankings.overall) > 0.9
    assert precision(labels == LOCAL, rankings.local) > 0.8
    assert precision(labels == GLOBAL, rankings.global_) > 0.95
    assert precision(labels == COLLECTIVE, rankings.collective) > 0.95
    assert {rankings.types[row] for row in np.flatnonzero(labels == COLLECTIVE)} == {"collective"}
    told = {event.seq: event.type for event in rankings.events}
    assert told == {row: kind for row, kind in enumerate(rankings.types) if kind}


@pytest.mark.parametrize("X", [[], [[1, 2]], noise(2), noise(5), np.ones((300, 2))], ids=len)
def test_every_ranking_lists_every_row(X):
    rankings = rank(X)
    for ranking in (rankings.overall, rankings.global_, rankings.local, rankings.collective):
        assert sorted(ranking) == list(range(len(X)))
    assert rankings.types == (None,) * len(X)
    assert np.isfinite(rankings.scores).all()


def test_vectors_a_function_and_a_matrix_agree():
    X = noise(400, 2)
    X[5], X[50:54] = 25, -25 + 0.01 * noise(4, 2)
    results = [
        rank(X, scale=False),
        rank(X, metric=lambda a, b: float(np.hypot(*(a - b))), max_iterations=2),
        rank(cdist(X, X), metric="precomputed"),
    ]
    for rankings in results:
        assert rankings.global_[0] == 5
        assert sorted(rankings.collective[:4]) == [50, 51, 52, 53]
        explanation = next(event for event in rankings.events if event.seq == 5).explanation
        assert explanation.distance == pytest.approx(np.sort(cdist(X[5:6], X))[0, 1], rel=1e-5)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_keeps_its_column_names_and_may_lack_values(frame):
    columns = dict(zip(["cpu", "memory"], (noise(500, 2) + 10).T.tolist(), strict=True))
    columns["memory"][7], columns["cpu"][8] = 99.0, None
    rankings = rank(frame(columns))
    assert rankings.types[7:9] == ("global", None)
    assert rankings.events[0].explanation.features[0].feature == "memory"


@pytest.mark.parametrize("lacking", range(3))
def test_a_gap_in_the_first_row_costs_no_feature(lacking):
    X = noise(500)
    X[0, lacking], X[1:4] = np.nan, 40 * np.eye(3)
    assert rank(X, columns="abc").types[:4] == (None, "global", "global", "global")


def test_strings_are_ranked():
    lines = [*requests(200), "kernel panic - not syncing"]
    assert rank(lines, metric=hamming, max_iterations=2).overall[0] == 200
    assert rank(lines, metric="levenshtein").types[200] == "global"


def test_sensitivity_moves_the_verdicts_one_way():
    X = np.random.default_rng(0).standard_t(4, (3000, 3))
    counts = [len(rank(X, sensitivity=s, max_iterations=2).events) for s in (0.6, 1, 1.6)]
    assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.zeros((2, 3)), "must be square"),
        ([[0, 1], [-1, 0]], "row 1: the distance to row 0 is -1"),
        ([[0, 1], [1, 1]], "row 1: its distance to itself"),
        ([[0, 1], [2, 0]], "row 0: its distance to row 1 differs"),
        ([["a"]], "matrix of numbers"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(RecordError, match=message):
        rank(matrix, metric="precomputed")
