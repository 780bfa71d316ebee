"""Records that are incomplete, and records and settings that cannot be used."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from stream_callout import Annotator, RecordError, rank
from tests.library.streams import hamming, noise, one_by_one, requests, verdicts


def as_dicts(X, names="abc"):
    return [dict(zip(names, row, strict=True)) for row in X.tolist()]


def trained(**settings):
    annotator = Annotator(**settings)
    annotator.insert_many(as_dicts(noise(200)))
    return annotator


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ([1, 2], "has 2 values, expected 3"),
        ({"a": 1, "b": "12", "c": 3}, "feature 'b' is '12', not a number"),
        ({"a": 1, "b": 2, "c": [3]}, r"feature 'c' is \[3\], not a number"),
        ({"a": float("inf"), "b": 2, "c": 3}, "feature 'a' is infinite"),
        ({"a": 1, "b": 2, "c": -(10**400)}, "feature 'c' is infinite"),
        (np.array([1, 2, 3j]), "not a number"),
        (np.zeros((3, 1)), "not a number"),
        ([], "no numbers"),
        (None, "has 1 values, expected 3"),
        ("1,2,3", "not a number"),
        (dict.fromkeys(range(5000), 1.0), "5,000 features; the limit is 4,096"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_record_is_refused_and_changes_nothing(record, reason):
    annotator = trained()
    before = annotator.to_bytes()
    for call in (annotator.insert, annotator.peek):
        with pytest.raises(RecordError, match=reason) as refusal:
            call(record)
        assert refusal.value.row is None
    assert annotator.to_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": [[1, 2, 3], [1, np.inf, 3]]}, "row 1: feature 1 is infinite"),
        ({"X": [[1, 2, 3], [1, 2, 3], [1]]}, "row 2: has 1 values"),
        ({"X": [{"new": 1}, [1, 2, 3]]}, "row 1: a vector follows dicts"),
        ({"X": pd.DataFrame({"a": [1, 2], "b": [3, "x"]})}, "row 1: feature 'b' is 'x'"),
        ({"X": noise(2), "ids": [1]}, "1 ids for 2 records"),
        ({"X": noise(2), "ids": ["x", []]}, r"row 1: the id \[\] is not hashable"),
        ({"X": noise(2), "ids": "xy", "times": [0, "noon"]}, "row 1: the time 'noon'"),
        ({"X": noise(2), "times": np.array([0, np.inf])}, "row 1: the time"),
        ({"X": noise(2), "columns": "ab"}, "2 column names for 3 values"),
        ({"X": noise(2), "columns": "aba"}, "feature 'a' is there twice"),
        ({"X": {"a": 1}}, "expected many records, not one dict"),
    ],
)
def test_a_batch_is_learned_whole_or_not_at_all(arguments, message):
    annotator = trained()
    before = annotator.to_bytes()
    with pytest.raises(RecordError, match=message):
        annotator.insert_many(**arguments)
    assert annotator.to_bytes() == before


@pytest.mark.parametrize(
    ("metric", "good", "bad", "reason"),
    [
        ("angular", [1, 2], [0, 0], "no direction"),
        ("haversine", [48, 2], [91, 2], "beyond ±90 degrees"),
        ("haversine", [48, 2], [48, None], "needs a latitude and a longitude"),
        ("levenshtein", "GET /", 404, "compares strings, not int"),
        (hamming, "GET /", 404, "distance function failed with TypeError"),
        (lambda a, b: a - b, 0, -1, "a distance must be from 0"),
        (lambda a, b: abs(a - b), 0, np.nan, "a distance must be from 0"),
    ],
)
def test_a_record_that_the_metric_cannot_take_is_refused(metric, good, bad, reason):
    annotator = Annotator(metric=metric)
    annotator.insert(good)
    before = annotator.to_bytes()
    with pytest.raises(RecordError, match=f"row 1: .*{reason}"):
        annotator.insert_many([good, bad])
    assert annotator.to_bytes() == before


@pytest.mark.parametrize(
    "settings",
    [
        {"window": 7},
        {"window": 100.0},
        {"max_age": 0},
        {"shingle": 0},
        {"sensitivity": float("nan")},
        {"warmup": -1},
        {"refine_every": -1},
        {"cooldown": "32"},
        {"missing": "drop"},
        {"scale": "no"},
        {"metric": "cosine"},
        pytest.param({"shingle": 2, "metric": hamming}, id="shingles of objects"),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=f"^{next(iter(settings))} must be"):
        Annotator(**settings)


def test_missing_values_invent_no_outliers_and_hide_none():
    rng = np.random.default_rng(0)
    X = noise(4000) + 40 * rng.integers(2, size=(4000, 1))  # the mean lies between the clusters
    X[np.arange(4000), rng.integers(3, size=4000)] += np.where(rng.random(4000) < 0.3, np.nan, 0)
    X[3000] = np.nan, 500, 0
    events = Annotator().insert_many(X).events
    assert verdicts(events)[3000] == "global"
    assert len(verdicts(events)) <= 12


def test_an_outlier_that_is_not_judged_yet_lends_no_values():
    X = noise(128, 2)
    X[10], X[11:15] = (0.5, 100), (0.5, np.nan)
    assert verdicts(Annotator().insert_many(X).events) == {10: "global"}
    assert verdicts(rank(X).events) == {10: "global"}


def test_a_gap_in_the_nearest_record_does_not_hide_the_reason():
    X = noise(200)
    X[0] = 3.5, 0, np.nan  # the first record has none to copy from
    annotator = Annotator()
    annotator.insert_many(X)
    explanation = annotator.insert([30, 0, 12]).explanation
    reason = explanation.features[1]
    assert (explanation.nearest_id, reason.feature, reason.value) == (0, 2, 12)
    assert abs(reason.expected) < 0.5


def test_absent_null_and_nan_are_the_same():
    scores = {
        trained().insert({"a": 1, "b": 2} | c).score for c in ({}, {"c": None}, {"c": np.nan})
    }
    assert len(scores) == 1


def test_a_feature_that_appears_takes_part_without_a_stir():
    records = as_dicts(noise(1500)) + as_dicts(noise(1500, 4, seed=1) + 900 * np.eye(4)[3], "abcd")
    records[2900]["d"] = 0
    annotations = Annotator(512).insert_many(records)
    assert verdicts(annotations.events)[2900] == "global"
    assert len(verdicts(annotations.events)) <= 8
    assert one_by_one(Annotator(512), records) == (annotations.scores.tolist(), annotations.events)


def test_a_feature_that_vanishes_is_told_once_and_then_let_go():
    annotator = Annotator(256)
    records = as_dicts(noise(1000) + 50) + as_dicts(noise(2000, 2, seed=1) + 50, "ab")
    events = annotator.insert_many(records).events
    assert [event.explanation.features[0].value for event in events if event.alert] == ["missing"]
    assert sum(seq > 1200 for seq in verdicts(events)) <= 10
    assert annotator.peek({"a": 50, "b": 50, "c": 1e6}).type is None


def test_ever_new_feature_names_do_not_pile_up():
    annotator = Annotator(32)
    for i, record in enumerate(as_dicts(noise(600))):
        annotator.insert(record | {f"tag {i}": 1})
    assert len(annotator._stream.features.names) < 150


def test_a_feature_may_lose_its_column_and_come_back_within_one_batch():
    history = as_dicts(noise(50)) + as_dicts(noise(400, 2, seed=1), "ab")
    batch = [{"a": 0, "b": 0, "d": 1}, *as_dicts(noise(200, seed=2))]
    batch[190]["c"] = 100
    batched, single = Annotator(32), Annotator(32)
    batched.insert_many(history)
    single.insert_many(history)
    annotations = batched.insert_many(batch)
    assert verdicts(annotations.events)[450 + 190] == "global"
    assert one_by_one(single, batch) == (annotations.scores.tolist(), annotations.events)


@pytest.mark.parametrize("named", [as_dicts, lambda X: pd.DataFrame(X, columns=list("abc"))])
def test_a_gap_in_the_first_record_does_not_reorder_the_features(named):
    X = noise(500) + np.array([0, 100, 200])
    X[0, 0] = np.nan
    annotator = Annotator()
    annotator.insert_many(named(X))
    assert annotator.peek([0, 100, 200]).type is None
    assert annotator.peek([50, 100, 200]).explanation.features[0].feature == "a"


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"a": 1, "b": 2}, "feature 'c' is missing"),
        ({"a": None, "b": np.nan}, "no numbers"),
        ({"a": 1, "b": None, "c": 3}, "feature 'b' is missing"),
        ({"a": 1, "b": 2, "c": 3, "d": 4}, "feature 'd' is new"),
    ],
)
def test_the_strict_choice_rejects_other_features(record, reason):
    with pytest.raises(RecordError, match=reason):
        trained(missing="reject").insert(record)


def test_a_record_that_the_caller_reuses_is_copied():
    annotator, buffer = Annotator(metric=hamming), []
    for request in requests(300):
        buffer[:] = request
        annotator.insert(buffer)
    buffer[:] = "x" * 16
    assert annotator.insert(buffer).type == "global"


def test_levenshtein_finds_an_odd_log_line():
    lines = requests(400)
    lines[300] = "Traceback (most recent call last):"
    assert verdicts(Annotator(metric="levenshtein").insert_many(lines).events) == {300: "global"}


@pytest.mark.parametrize("settings", [{}, {"shingle": 3}, {"window": 50}], ids=str)
def test_a_record_without_values_is_a_gap(settings):
    X, gaps = noise(900, 1), [0, 1, *range(20, 120), 500]
    X[gaps], X[[10, 700]] = np.nan, [[60], [-60]]
    annotations = Annotator(**settings).insert_many(X)
    assert {10, 700} <= verdicts(annotations.events).keys()
    assert not annotations.scores[gaps].any()
    assert not {event.seq for event in annotations.events} & set(gaps)
    records = [{} if np.isnan(x) else {0: x} for x in X[:, 0].tolist()]
    assert one_by_one(Annotator(**settings), records)[0] == annotations.scores.tolist()


def test_rank_puts_gaps_last():
    X = noise(300, 1)
    X[[3, 9]], X[7] = np.nan, 60
    rankings = rank(X)
    assert (rankings.overall[0], *rankings.overall[-2:]) == (7, 3, 9)
    assert (rankings.types[3], rankings.scores[3], rankings.types[7]) == (None, 0, "global")
    assert list(rank([np.nan] * 3).overall) == [0, 1, 2]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_frames_index_gives_the_times(zone):
    index = pd.date_range("2024-05-01", periods=300, freq="min", tz=zone)
    frame = pd.DataFrame(noise(300), index)
    frame.iloc[250] = 90
    for records in (frame, frame[0]):
        assert Annotator().insert_many(records).events[-1].time == index[250].timestamp()
    assert Annotator().insert_many(frame, times=range(300)).events[-1].time == 250


def test_a_sparse_matrix_is_taken_or_refused_with_the_remedy():
    X = noise(300, 5) * (noise(300, 5, seed=1) > 0)
    X[200, 2], annotator = 70, Annotator()
    events = annotator.insert_many(sparse.csr_matrix(X)).events
    assert events == Annotator().insert_many(X).events
    assert annotator.peek(sparse.csr_matrix(X)[200]) == annotator.peek(X[200])
    assert rank(sparse.csc_array(X)).types[200] == "global"
    with pytest.raises(RecordError, match="TruncatedSVD"):
        rank(sparse.eye(50_000))
