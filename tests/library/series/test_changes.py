"""The ways in which a metric goes wrong, and those in which it only moves."""

import numpy as np
import pytest

from stream_callout import Annotator
from stream_callout._features.words import Word
from tests.library.metrics import (
    DAY,
    HOUR,
    MINUTE,
    alerts,
    alerts_in,
    assert_told,
    clock,
    during,
    feed,
    lead,
    level,
    steady,
    traffic,
    within,
)
from tests.library.streams import story

N, AT = 4000, 2700
TIMES = steady(N, 2 * MINUTE)


def test_a_spike_is_global_and_a_run_is_one_collective():
    values, run = level(N), range(AT, AT + 15)
    values[1500] = 340
    values[run] += 120
    events = feed(Annotator(), values, TIMES)
    assert [(e.type, e.pattern) for e in within(events, [1500])] == [("global", "spike")]
    assert story(events, AT) == [("raised", "global"), ("retyped", "collective")]
    latest = {event.seq: event for event in within(events, run)}
    assert {(e.type, e.pattern, e.cluster) for e in latest.values()} == {("collective", "run", AT)}
    assert not within(events, range(AT + 15, AT + 100))


@pytest.mark.parametrize("growth", [-0.03, 0.2, 3])
def test_a_trend_is_quiet_and_hides_no_dip(growth):
    values = level(N) + growth * np.arange(N)
    values[AT] -= 200
    assert_told(alerts(values, TIMES), [AT])


def test_a_cycle_may_grow():
    times = clock(30, 20 * MINUTE)
    values, outage = traffic(times) * np.geomspace(1, 2, len(times)), during(times, 28, 15, 2)
    values[outage] /= 2
    assert_told(alerts(values, times), outage)


@pytest.mark.parametrize("step", [10, 2 * MINUTE, HOUR])
@pytest.mark.parametrize("shift", [-70, 900])
def test_a_lasting_level_alerts_once_and_is_absorbed(shift, step):
    values = level(N)
    values[1500:] += shift
    values[3800] += 150
    events = feed(Annotator(), values, steady(N, step))
    assert_told(alerts_in(events), [1500], [3800])
    absorbed = next(event for event in events if event.action == "absorbed")
    assert len([e for e in events if absorbed.at < e.at < 3800 and e.action == "raised"]) <= 3
    assert lead(within(events, [3800])[0]).expected == pytest.approx(250 + shift, abs=15)


@pytest.mark.parametrize("factor", [4, 12])
def test_a_wider_variance_is_told_soon(factor):
    values = level(N)
    values[AT:] = 250 + factor * (values[AT:] - 250)
    told = alerts(values, TIMES)
    assert_told(told, range(AT, AT + 40), strays=3)


def test_a_small_shift_is_told_once_it_has_lasted():
    values, shifted = level(N), range(AT, AT + 100)
    values[shifted] += 3.5 * 6
    assert_told(alerts(values, TIMES), shifted)


def test_a_leak_does_not_make_itself_normal():
    values = level(N)
    values[AT:] += 0.8 * np.arange(N - AT)
    assert within(alerts(values, TIMES), range(AT, AT + 200))


def test_a_stuck_value_is_told():
    values, stuck = level(N), range(AT, AT + 60)
    values[stuck] = 251.5
    told = alerts(values, TIMES)
    assert_told(told, stuck)
    assert within(told, stuck)[0].pattern == "stuck"


def test_rounded_values_repeat_without_being_stuck():
    values = (20 + 2 * np.sin(np.arange(N) / 115) + level(N) / 60).round()
    assert alerts(values, TIMES) == []


@pytest.mark.parametrize("rate", [0.03, 0.4, 3])
def test_sparse_counts_are_quiet_but_for_a_burst(rate):
    counts = np.random.default_rng(0).poisson(rate, N).astype(float)
    counts[AT : AT + 4] = 25
    assert_told(alerts(counts, TIMES), range(AT, AT + 4), since=300)


def test_the_first_error_of_a_young_series_is_no_emergency():
    counts = np.zeros(300)
    counts[[30, 100, 190]] = 1
    assert "critical" not in [event.severity for event in alerts(counts, steady(300))]


@pytest.mark.parametrize("unit", [1, 0.003])
def test_a_lone_error_every_few_days_stops_paging_but_a_burst_does_not(unit):
    counts = np.zeros(8000)
    counts[500::1000], counts[7800:7804] = unit, 30 * unit
    assert [event.seq for event in alerts(counts, steady(8000))] == [500, 1500, 7800]


@pytest.mark.parametrize("features", [12, 30, 70])
def test_one_broken_metric_among_many_is_named(features):
    times = clock(5, 10 * MINUTE)
    X = np.c_[*(traffic(times + 900 * i, seed=i) * (i + 1) for i in range(features))]
    broken = during(times, 4, 13, 1)
    X[broken, 7] /= 4
    told = alerts(X, times, [f"metric {i}" for i in range(features)])
    assert_told(told, broken)
    assert lead(within(told, broken)[0]).feature == "metric 7"


@pytest.mark.parametrize("absurd", [-1e30, 2.0**32, 1e300])
@pytest.mark.parametrize("when", [3, 1500])
def test_an_absurd_value_hides_no_later_spike(absurd, when):
    values = level(N)
    values[[when, AT]] = absurd, 340
    assert_told(alerts(values, TIMES), [when], [AT])


def test_text_in_place_of_a_number_is_a_finding():
    rows = [{"latency": value} for value in level(N)]
    rows[AT]["latency"] = Word("timeout")
    assert lead(within(alerts(rows, TIMES), [AT])[0]).value == "timeout"


def test_a_metric_that_comes_late_is_judged():
    rows = [
        {"a": a} | ({"b": b * 1e7} if i > AT - 400 else {})
        for i, (a, b) in enumerate(level(N, 0, [2]))
    ]
    rows[AT]["b"] *= 2
    assert_told(alerts(rows, TIMES), [AT])


def test_records_that_only_happen_to_come_steadily_keep_their_relations():
    net = np.random.default_rng(0).uniform(10, 90, N)
    X = np.c_[net, 1.2 * net + level(N) / 60]
    X[AT] = 50, 75
    assert_told(alerts(X, steady(N, 1)), [AT], strays=2)


def test_a_single_number_that_comes_steadily_keeps_its_clusters():
    values = level(N) + 900 * np.random.default_rng(1).integers(2, size=N)
    values[AT] = 600
    assert_told(alerts(values, steady(N, 1)), [AT], strays=2)


def test_a_daily_series_need_not_wait_months_for_a_fall_to_nothing():
    sales = 4 * level(100) * np.where(np.arange(100) % 7 < 5, 1, 0.7)
    sales[85] = 0
    assert_told(alerts(sales, steady(100, DAY)), [85])
