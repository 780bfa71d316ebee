"""Outliers that are common do not hide each other."""

import numpy as np
import pytest
from river import datasets
from sklearn.metrics import precision_score, recall_score

from stream_callout import Annotator, rank
from tests.library.streams import noise, verdicts

both = pytest.mark.parametrize("judge", [lambda X: Annotator().insert_many(X), rank])


def raised(result, n):
    return np.isin(np.arange(n), list(verdicts(result.events)))


def with_group(seed, share, n=6000):
    X, is_member = noise(n, 6, seed), np.random.default_rng([seed, 1]).random(n) < share
    X[is_member, :3] = 6 + X[is_member, :3] / 2
    return X, is_member


@both
def test_the_anomalies_of_shuttle_are_found(judge):
    rows, labels = zip(*datasets.Shuttle().take(15_000), strict=True)
    found = raised(judge(list(rows)), len(rows))
    assert recall_score(labels, found) > 0.9
    assert precision_score(labels, found) > 0.85


@pytest.mark.parametrize("share", [0.03, 0.08])
def test_a_far_group_stays_collective_and_soon_stops_paging(share):
    late_alerts = 0
    for seed in range(5):
        X, is_member = with_group(seed, share, 14_000)
        events = Annotator().insert_many(X).events
        types = verdicts(events)
        assert np.mean([types.get(i) == "collective" for i in np.flatnonzero(is_member)]) > 0.9
        assert sum(not is_member[i] for i in types) < 30
        assert not [event for event in events if event.action == "absorbed"]
        late_alerts += sum(event.alert and event.seq > 1000 for event in events)
    assert late_alerts <= 2


@both
@pytest.mark.parametrize("share", [0.12, 0.2])
def test_a_group_of_over_a_tenth_is_a_cluster(judge, share):
    X, _ = with_group(0, share)
    assert raised(judge(X), len(X))[1000:].mean() < 0.005


@both
@pytest.mark.parametrize("features", [2, 3, 8])
def test_scattered_outliers_are_found_when_they_are_a_tenth(judge, features):
    rng, X = np.random.default_rng(features), noise(6000, features)
    is_odd = rng.random(len(X)) < 0.1
    far = X[is_odd] / np.linalg.norm(X[is_odd], axis=1, keepdims=True)
    X[is_odd] = far * rng.uniform(10, 40, (len(far), 1))
    assert recall_score(is_odd, raised(judge(X), len(X))) > 0.9


@both
@pytest.mark.parametrize("features", [1, 4, 20])
def test_a_minority_in_one_column_is_quiet(judge, features):
    rng = np.random.default_rng(features)
    amounts = rng.lognormal(3, 0.7, 6000) * rng.choice([1, -1], 6000, p=[0.94, 0.06])
    assert raised(judge(np.c_[amounts, noise(6000, features)]), 6000)[1000:].mean() < 0.004


@both
def test_the_tails_of_features_that_move_together_are_quiet(judge):
    results = [judge(noise(4000, 1, seed) + noise(4000, 6, seed + 9) / 3) for seed in range(5)]
    assert np.mean([raised(result, 4000).mean() for result in results]) < 0.002


@pytest.mark.parametrize("start", [0, 3000])
def test_a_group_as_loose_as_the_rest_is_collective_and_does_not_page_for_each_member(start):
    pages = []
    for seed in range(10):
        X, is_member = noise(8000, 6, seed), np.random.default_rng([seed, 1]).random(8000) < 0.03
        is_member[:start] = False
        X[is_member, :3] += 8
        events = Annotator().insert_many(X).events
        types = verdicts(events)
        assert np.mean([types.get(i) == "collective" for i in np.flatnonzero(is_member)]) > 0.85
        pages.append(sum(event.alert for event in events if is_member[event.seq]))
    assert min(pages) >= 1
    assert np.mean(pages) <= 2.5
