"""What holds of alerts on any stream, tried on many kinds of them."""

import logging
from itertools import pairwise

import numpy as np
import pytest

from stream_callout import Annotator
from stream_callout._hosting import HostedAnnotator
from stream_callout._series import fitting
from tests.library.metrics import DAY, HOUR, MINUTE, MONDAY

KINDS = {
    "steady": lambda rng, t: rng.normal(70, 1, len(t)),
    "daily": lambda rng, t: (9 + 8 * np.sin(2 * np.pi * t / DAY)) * rng.lognormal(0, 0.1, len(t)),
    "skewed": lambda rng, t: rng.lognormal(1, 0.6, len(t)),
    "wandering": lambda rng, t: 900 + rng.normal(0, 2, len(t)).cumsum(),
    "zero": lambda rng, t: np.zeros(len(t)),
    "constant": lambda rng, t: np.full(len(t), 24.0),
    "small count": lambda rng, t: rng.poisson(0.3, len(t)).astype(float),
    "counter": lambda rng, t: rng.poisson(40, len(t)).cumsum().astype(float),
    "late counter": lambda rng, t: (rng.random(len(t)) < (t > rng.choice(t)) / 9).cumsum() * 1.0,
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def alerts_of(result):
    return [(event.seq, event.severity) for event in result.events if event.alert]


def with_faults(rng, x):
    x = x.copy()
    for start in rng.integers(len(x) // 2, len(x), 4):
        fault = slice(start, start + rng.choice([1, 4, 40]))
        x[fault] = x[fault] * rng.choice([0.02, 0.7, 4]) + rng.choice([0, 1])
    return x


def table(rng, n):
    net = rng.lognormal(4, 0.5, n)
    columns = net, net * 0.2, rng.normal(30, 3, n), rng.poisson(3, n), np.zeros(n)
    return np.column_stack(columns)


@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_no_pause_breaks_a_model_or_a_fit(kind, seed):
    rng = np.random.default_rng(seed)
    gaps = np.full(1200, rng.choice([20, MINUTE, 5 * MINUTE, HOUR]), float)
    gaps[rng.integers(12, [120, 400, 1200])] = rng.uniform(0.5, 9, 3) * DAY
    times = MONDAY + rng.uniform(0, 7 * DAY) + gaps.cumsum()
    model = HostedAnnotator()
    model.insert_many(KINDS[kind](rng, times), times=times)
    assert model.failed_fits == 0
    assert Annotator.from_bytes(model.to_bytes()).peek([1.0]) == model.peek([1.0])


def test_a_metric_that_stops_on_friday_is_watched_on_monday():
    friday = MONDAY + 4 * DAY + np.arange(13 * HOUR, 17 * HOUR, MINUTE)
    times = np.append(friday, MONDAY + 7 * DAY + np.arange(8 * HOUR, 17 * HOUR, MINUTE))
    x = np.random.default_rng(0).normal(70, 1, len(times))
    x[-60] = 110
    assert alerts_of(Annotator().insert_many(x, times=times)) == [(len(x) - 60, "critical")]


def test_a_fit_that_cannot_be_made_keeps_the_last_one(monkeypatch, caplog):
    def fails_after_a_while(series, tracks, end, fit=fitting._fit_before):
        return fit(series, tracks, end) if end < 1000 else tracks

    monkeypatch.setattr(fitting, "_fit_before", fails_after_a_while)
    times = MONDAY + 10 * MINUTE * np.arange(2000)
    x = KINDS["steady"](np.random.default_rng(0), times)
    x[1900] = 110
    model = HostedAnnotator()
    with caplog.at_level(logging.ERROR, "stream_callout"):
        model.insert_many(x[:1800], times=times[:1800])
    assert 1 <= model.failed_fits == caplog.text.count("keeps its last fit") <= 3
    restored = Annotator.from_bytes(model.to_bytes())
    rest, same = (one.insert_many(x[1800:], times=times[1800:]) for one in (model, restored))
    assert alerts_of(rest) == [(1900, "critical")]
    assert same.events == rest.events


@every_kind
@pytest.mark.parametrize("seed", range(3))
def test_the_units_of_a_series_change_nothing(kind, seed):
    rng, times = np.random.default_rng(seed), MONDAY + 5 * MINUTE * np.arange(2500)
    x = with_faults(rng, KINDS[kind](rng, times))
    x[-20:] += 0.9 + 3 * x.max()
    plain, *scaled = (
        alerts_of(Annotator().insert_many(x * unit, times=times)) for unit in (1, 2**7, 2**-9)
    )
    assert plain
    assert scaled == [plain, plain]


@pytest.mark.parametrize("seed", range(6))
def test_the_units_of_a_table_change_nothing(seed):
    rng = np.random.default_rng(seed)
    X = table(rng, 2500)
    X[np.arange(500, 2500, 400), rng.permutation(5)] += 0.9 + 20 * X[:, :4].mean()
    units = 2.0 ** rng.integers(-12, 12, 5)
    plain, scaled = (
        [seq for seq, _ in alerts_of(Annotator().insert_many(Y))] for Y in (X, X * units)
    )
    assert len(plain) >= 5
    assert scaled == plain


@pytest.mark.parametrize("is_series", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_higher_sensitivity_tells_no_less(seed, is_series):
    rng, rows = np.random.default_rng(seed), np.arange(2000, 6000, 500)
    X = rng.normal(size=(6000, 1 + seed))
    X[rows, rng.integers(1 + seed, size=len(rows))] = rng.uniform(8, 14, len(rows))
    times = MONDAY + MINUTE * np.arange(6000) if is_series else None
    told = []
    for sensitivity in (0.7, 1, 1.3, 2, 3):
        result = Annotator(sensitivity=sensitivity).insert_many(X, times=times)
        told.append(set(dict(alerts_of(result))) & set(rows.tolist()))
    assert len(told[1]) >= len(rows) - 1  # one may be in the open incident of another like it
    assert all(lower <= higher for lower, higher in pairwise(told))


MILD = {
    "a new code": {"code": "c"},
    "a slow call": {"seconds": 1.9},
    "a broken total": {"tax": 1.0},
}


@pytest.mark.parametrize("mild", MILD)
def test_a_mild_alert_hides_no_gross_one(mild):
    results = [told_alone_and_after(MILD[mild], np.random.default_rng(seed)) for seed in range(12)]
    assert sum(alone for alone, _ in results) >= 10
    assert all(after for alone, after in results if alone)


def told_alone_and_after(mild, rng):
    rows = [
        {"code": rng.choice(["a", "b"]).item(), "seconds": rng.normal(1, 0.1)}
        | {"amount": rng.lognormal(3, 1), "net": net, "tax": net / 5}
        for net in rng.uniform(4, 40, 1500)
    ]
    rows[1400]["amount"] = 9 * max(row["amount"] for row in rows)
    alone = dict(alerts_of(Annotator().insert_many(rows)))
    before = 1400 - rng.integers(1, 30)
    rows[before] |= {"net": 30.0, "tax": 6.0} | mild
    after = dict(alerts_of(Annotator().insert_many(rows)))
    assert before in after
    return 1400 in alone, 1400 in after


def assert_true_reasons(result, X):
    raised = [event for event in result.events if event.action == "raised"]
    assert raised
    for event in raised:
        assert event.explanation.features
        for told in event.explanation.features:
            x = X[: event.seq + 1, told.feature]
            if "increase" in (told.context or ""):
                assert np.diff(x).min() <= told.value <= np.ptp(x)
            else:
                means = x[::-1][:25].cumsum() / np.arange(1, min(len(x), 25) + 1)
                had = means if "average" in (told.context or "") else x[-1:]
                assert np.isclose(had, told.value, rtol=1e-5, atol=1e-5).any(), event
            assert told.low is None or not told.low <= told.value <= told.high, event


@every_kind
@pytest.mark.parametrize("seed", range(3))
def test_the_reason_of_a_series_is_true(kind, seed):
    rng, times = np.random.default_rng(seed), MONDAY + 30 * MINUTE * np.arange(1500)
    X = np.c_[
        with_faults(rng, KINDS[kind](rng, times)), with_faults(rng, KINDS["daily"](rng, times))
    ]
    assert_true_reasons(Annotator().insert_many(X, times=times), X)


@pytest.mark.parametrize("seed", range(6))
def test_the_reason_of_a_record_is_true(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([with_faults(rng, column) for column in table(rng, 1500).T])
    assert_true_reasons(Annotator(sensitivity=1 + seed / 4).insert_many(X), X)


@pytest.mark.parametrize("kind", ["steady", "daily", "wandering"])
@pytest.mark.parametrize("seed", range(4))
def test_farther_from_what_is_expected_scores_higher(kind, seed):
    rng = np.random.default_rng(seed)
    times = MONDAY + 10 * MINUTE * np.arange(1500 + rng.integers(144))
    x, model = KINDS[kind](rng, times), Annotator()
    model.insert_many(x[:-1], times=times[:-1])
    usual = model.peek(x[-2:-1], times[-1]).explanation.features[0]
    for width in (usual.high - usual.expected, usual.low - usual.expected):
        values = usual.expected + width * np.array([0, 1, 2, 4, 10])
        scores = [model.peek([value], times[-1]).score for value in values]
        assert (np.diff(scores) > 0).all()
        assert scores[0] < 1.5


def test_an_alert_keeps_its_reason_in_a_frame_after_it_is_cleared():
    X = np.random.default_rng(0).normal(size=(400, 2))
    X[300] = 50
    ids = [*range(399), 300]
    row = Annotator().insert_many(X, ids).to_frame().iloc[300]
    assert row.isna()["type"]
    assert row["alert"]
    assert "is 50" in row["reason"]


@pytest.mark.parametrize("seed", range(60))
def test_a_mark_holds(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(50, 1, 400), rng.poisson(20, 400).cumsum() * (seed % 3 == 0)]
    for start in rng.integers(20, 400, 8):
        X[start : start + rng.integers(1, 6), 0] += rng.uniform(20, 200) * rng.uniform(0.5, 1)
    X[rng.integers(20, 400, 4), 1] = 0
    model, cleared = Annotator(int(rng.choice([100, 4096]))), set()
    for seq, x in enumerate(X):
        events = model.insert(x, time=MONDAY + MINUTE * seq if seed % 2 else None).events
        if rng.random() < 0.1:
            events += model.delete(int(rng.integers(seq + 1)))
        assert not cleared & {event.seq for event in events if event.action == "raised"}
        is_news = any(event.seq == seq and event.cluster_size for event in events)
        if seq in model and (is_news or rng.random() < 0.05):
            cleared |= {seq, *(event.seq for event in model.mark_normal(seq))}
        if seq % 97 == 0:
            model = Annotator.from_bytes(model.to_bytes())
    assert cleared


@pytest.mark.parametrize("window", range(8, 13))
@pytest.mark.parametrize("is_timed", [False, True])
def test_a_series_works_in_any_window(window, is_timed):
    times = MONDAY + HOUR * np.arange(400)
    x = np.random.default_rng(window).normal(70, 1, 400)
    x[350] = 100
    model = Annotator(window, series=True)
    events = model.insert_many(x, times=times if is_timed else None).events
    assert (350, "spike") in [(event.seq, event.pattern) for event in events if event.alert]


@pytest.mark.parametrize("sensitivity", [5e-324, 1e-9, 0.01, 100, 1e30, 1e300])
@pytest.mark.parametrize("series", [False, True])
def test_a_model_of_any_sensitivity_opens_again(sensitivity, series):
    rng = np.random.default_rng(0)
    X = np.column_stack([with_faults(rng, column) for column in table(rng, 700).T])
    model = Annotator(sensitivity=sensitivity, series=series)
    model.insert_many(X[:600])
    restored = Annotator.from_bytes(model.to_bytes())
    rest, same = (one.insert_many(X[600:]) for one in (model, restored))
    assert np.isfinite(rest.scores).all()
    assert same.events == rest.events
