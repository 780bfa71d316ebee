"""What a user is told in the situations that streams are known for."""

from itertools import pairwise

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import f1_score

from stream_callout import Annotator, rank
from stream_callout._synthetic import gaussian_testbed
from tests.library.streams import eventful, hamming, noise, one_by_one, requests, story, verdicts


def events_of(X, **settings):
    return Annotator(**settings).insert_many(X).events


def alerts(events, since=0):
    return [event.at for event in events if event.alert and event.at >= since]


@pytest.mark.parametrize(("seed", "features"), [(11, 3), (12, 8), (13, 25)])
def test_all_three_types_are_told_apart(seed, features):
    X, labels = gaussian_testbed(seed, 8000, features)
    found = verdicts(events_of(X))
    types = [[None, "local", "global", "collective"].index(found.get(i)) for i in range(len(X))]
    # A far cluster of under a tenth is rightly collective, though the testbed calls it normal.
    homes = KMeans(5, n_init=3, random_state=0).fit(X[labels == 0]).predict(X)
    counts = (labels > 0) | (np.bincount(homes)[homes] > len(X) / 10)
    assert f1_score(labels, types, labels=[1, 2, 3], average="macro", sample_weight=counts) > 0.8


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=(n, 1)),
        lambda rng, n: rng.normal(size=(n, 30)),
        lambda rng, n: rng.exponential(size=(n, 2)),
        lambda rng, n: rng.poisson(3, (n, 2)),
        lambda rng, n: rng.normal(7, 0.2, (n, 1)).round(1),
        lambda rng, n: rng.normal(size=(n, 2)) + np.arange(n)[:, None] / 1500,
        lambda rng, n: np.c_[rng.normal(size=(n, 2)), rng.random(n) < 0.03],
        lambda rng, n: rng.normal(size=(n, 3)) + 15 * (rng.random((n, 1)) < 0.2),
        lambda rng, n: rng.normal(size=(n, 1)) + rng.normal(0, 0.2, (n, 12)),
    ],
    ids=["1-d", "30-d", "skewed", "counts", "rounded", "drift", "flag", "clusters", "correlated"],
)
def test_a_clean_stream_is_quiet(draw):
    events = events_of(draw(np.random.default_rng(5), 15_000))
    assert sum(event.action == "raised" for event in events) <= 45


def test_the_only_change_in_a_constant_stream_is_found():
    X = np.full((600, 2), -3.5)
    X[450, 1] = -3.4
    assert verdicts(events_of(X)) == {450: "global"}


@pytest.mark.parametrize(("count", "when"), [(20, 19), (100, 43), (400, 1), (2000, 581)])
def test_a_spike_in_a_constant_is_found_in_the_warm_up_and_by_rank(count, when):
    X, annotator = np.full(count, 7.5), Annotator()
    X[when] = 37.5
    assert verdicts(annotator.insert_many(X).events + annotator.flush()) == {when: "global"}
    assert verdicts(rank(X).events) == {when: "global"}


@pytest.mark.parametrize("others", [1, 2, 12])
def test_a_flag_that_the_warm_up_took_for_a_constant_becomes_normal(others):
    flag = np.random.default_rng(1).random(12_000) < 0.04
    flag[:128] = False
    events = events_of(np.c_[noise(12_000, others), flag])
    assert story(events, flag.argmax())[0] == ("raised", "global")
    assert sum(seq >= 6000 for seq in verdicts(events)) < flag[6000:].sum() / 8


def test_rounding_noise_in_a_constant_is_no_change():
    assert events_of([0.3] * 400 + [0.1 + 0.2]) == ()


def test_changes_in_a_constant_feature_are_global_whatever_their_size():
    X = noise(2000)
    X[:, 1] = 0
    X[[900, 1200, 1500], 1] = 1e9, 4, -0.001
    found = verdicts(events_of(X))
    assert [found[900], found[1200], found[1500]] == ["global"] * 3


def test_the_warm_up_is_judged_when_it_ends():
    X = noise(128)
    X[9] = -35
    (event,) = events_of(X)
    assert (event.seq, event.at, event.type, event.alert) == (9, 127, "global", True)


@pytest.mark.parametrize("features", [1, 3, 8])
def test_a_group_in_the_warm_up_cannot_hide_by_stretching_the_scale(features):
    X, members = noise(128, features), range(10, 128, 20)
    X[members, 0] += 500
    found = verdicts(events_of(X))
    assert [found.get(member) for member in members] == ["collective"] * 6


def test_a_second_warm_up_retypes_an_outlier_from_before_it():
    annotator, X = Annotator(256), noise(728)
    X[200] = X[650] = X[660] = 40
    events = annotator.insert_many(X[:600]).events
    for seq in range(344, 600):
        events += annotator.delete(seq)
    events += annotator.insert_many(X[600:]).events
    assert story(events, 200) == [("raised", "global"), ("retyped", "collective")]
    assert story(events, 650) == story(events, 200)


def test_flush_judges_a_short_stream_once():
    X = noise(40)
    X[0] = 35
    annotator = Annotator()
    assert annotator.insert_many(X).events == ()
    assert verdicts(annotator.flush()) == {0: "global"}
    assert annotator.flush() == ()


@pytest.mark.parametrize("absurd", [1e12, -1.7e308])
@pytest.mark.parametrize("when", [3, 700])
def test_an_absurd_value_hides_no_later_outlier(absurd, when):
    X = noise(2500)
    X[when, 2], X[2400, 2] = absurd, 25
    annotations = Annotator().insert_many(X)
    found = verdicts(annotations.events)
    assert found[when] == found[2400] == "global"
    assert np.isfinite(annotations.scores).all()


def test_units_are_irrelevant():
    X = eventful()
    plain, converted = verdicts(events_of(X)), verdicts(events_of(X * [3e-7, 1, 9e5] + [0, 2e9, 1]))
    assert len(plain.items() ^ converted.items()) <= len(plain) // 50


@pytest.mark.parametrize("gap", [200, 900], ids=["within the window", "slower than the window"])
def test_a_trickle_turns_collective(gap):
    X, members = noise(4500), np.arange(600, 4500, gap)
    X[members] = -25 + 0.02 * noise(len(members))
    events = events_of(X, window=512)
    assert story(events, 600) == [("raised", "global"), ("retyped", "collective")]
    assert {verdicts(events)[member] for member in members} == {"collective"}
    assert {e.cluster for e in events if e.id in members and e.type == "collective"} == {600}


def test_identical_repeats_are_one_micro_cluster():
    X = noise(2000)
    X[1500:1560:3] = 30
    last = [event for event in events_of(X) if event.seq == 1557]
    assert [(e.type, e.cluster, e.cluster_size) for e in last] == [("collective", 1500, 20)]


def test_the_last_of_a_micro_cluster_turns_global_again():
    annotator = Annotator()
    annotator.insert_many(noise(1000))
    events = annotator.insert_many(30 + 0.01 * noise(4), ids="abcd").events
    for peer in "bcd":
        events += annotator.delete(peer)
    assert verdicts(events) == {"a": "global"}
    assert story(events, "a")[1:] == [("retyped", "collective"), ("retyped", "global")]


def test_a_burst_cannot_hide_itself():
    X = np.vstack([np.exp(noise(4000) / 2), 40 + 0.001 * noise(700).round()])
    annotations = Annotator().insert_many(X)
    found = verdicts(annotations.events)
    assert {found.get(seq) for seq in range(4000, 4700)} == {"collective"}
    assert annotations.scores[4000:].min() > np.quantile(annotations.scores[200:4000], 0.999)
    assert len(alerts(annotations.events, since=4000)) == 1


def test_a_far_group_that_is_there_from_the_start_is_found():
    X = noise(5000, 8)
    members = np.arange(3, 5000, 25)
    X[members] = 5 + 0.3 * X[members]
    found = verdicts(events_of(X))
    assert np.mean([found.get(member) == "collective" for member in members]) > 0.9


def test_a_lasting_shift_alerts_once_and_becomes_normal():
    X = noise(8000)
    X[4500:, 0] -= 40
    events = events_of(X)
    (absorbed,) = [event for event in events if event.action == "absorbed"]
    assert alerts(events, since=4500)[0] == 4500
    assert len([at for at in alerts(events, since=4500) if at <= absorbed.at]) == 1
    assert absorbed.at < 4500 + 4096 // 3
    assert sum(seq > absorbed.at for seq in verdicts(events)) <= 10


def test_an_incident_alerts_once_and_the_next_alerts_again():
    X = np.random.default_rng(0).random((1500, 3))
    X[[1000, 1010, 1030, 1100]] += 9 * noise(4)
    assert alerts(events_of(X)) == [1000, 1100]
    assert alerts(events_of(X, cooldown=0)) == [1000, 1010, 1030, 1100]


def test_a_local_outlier_is_cleared_when_its_cluster_grows_to_it():
    annotator = Annotator()
    annotator.insert_many(np.random.default_rng(0).random((1000, 2)))
    events = annotator.insert([1.2, 0.5], id="early").events
    events += annotator.insert_many([[x, 0.5] for x in np.arange(1, 1.21, 0.01)]).events
    assert story(events, "early") == [("raised", "local"), ("cleared", "local")]


def test_sensitivity_moves_the_bar_one_way():
    X = np.random.default_rng(0).standard_t(5, (6000, 3))
    counts = [len(verdicts(events_of(X, sensitivity=s))) for s in (1e-3, 1, 1.2, 1.5, 2)]
    assert counts[0] == 0
    assert all(fewer < more for fewer, more in pairwise(counts))


def test_a_distance_function_is_enough():
    records = requests(600)
    records[500] = "DELETE /../../etc/shadow?x=1"
    _, events = one_by_one(Annotator(metric=hamming), records)
    assert verdicts(events) == {500: "global"}
    explanation = events[0].explanation
    assert explanation.distance == min(hamming(records[500], other) for other in records[:500])
    assert explanation.distance == hamming(records[500], records[explanation.nearest_id])
    assert explanation.features == ()


def test_an_explanation_is_in_the_users_units():
    X = noise(1000) * [200, 0.01, 1] + [5000, 0.5, 0]
    annotator = Annotator()
    annotator.insert_many(X, [f"r{i}" for i in range(1000)], columns=["bytes", "ratio", "other"])
    explanation = annotator.insert({"ratio": 0.9, "bytes": 5100, "other": 0}).explanation
    first, nearest = explanation.features[0], X[int(explanation.nearest_id[1:])]
    assert (first.feature, first.value, first.expected) == ("ratio", 0.9, nearest[1])
    assert first.share > 0.95
    assert explanation.features == (first,)  # the others are in range
    assert (first.low, first.high) == pytest.approx((X[:, 1].min(), X[:, 1].max()), abs=0.01)
    assert str(explanation).startswith("ratio is 0.9, normally 0.4")


def test_haversine_explains_in_kilometres_whatever_the_order_of_the_keys():
    paris = noise(400, 2) * 0.02 + [2.35, 48.86]
    annotator = Annotator(metric="haversine")
    annotator.insert_many(paris, columns=["lon", "lat"])
    london = annotator.insert({"lat": 51.51, "lon": -0.13})
    assert london.type == "global"
    assert london.explanation.distance == pytest.approx(340, abs=8)


def test_a_shingle_sees_a_normal_value_at_a_wrong_moment():
    wave = np.sin(np.arange(3000) / 8) + 0.02 * noise(3000, 1)[:, 0]
    wave[2000] = -wave[2000]
    assert 2000 not in verdicts(events_of(wave))
    (event,) = [event for event in events_of(wave, shingle=4) if event.seq == 2000]
    assert "0[t]" in [difference.feature for difference in event.explanation.features]
