"""Which times make a series, and cycles that follow the local clock."""

import numpy as np
import pandas as pd
import pytest

from stream_callout._hosting import HostedAnnotator
from tests.library.metrics import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    alerts,
    alerts_in,
    assert_told,
    clock,
    during,
    feed,
    hour_of,
    level,
    steady,
    traffic,
    within,
)

N, SPIKE = 1200, 1000


def late(times, rng):
    for row in rng.choice(N - 3, N // 30):
        times[[row, row + 2]] = times[[row + 2, row]]
    return times


STEADY = {
    "exact": lambda times, rng: times,
    "jitter": lambda times, rng: times + rng.uniform(-3, 3, N),
    "gaps": lambda times, rng: times + 45 * np.cumsum(rng.geometric(0.88, N) - 1),
    "a long gap": lambda times, rng: times + 2 * DAY * (np.arange(N) > 500),
    "repeats": lambda times, rng: times - 45 * np.cumsum(rng.random(N) < 0.08),
    "late": late,
    "set back": lambda times, rng: times - HOUR * (np.arange(N) > 500),
    "one wrong": lambda times, rng: np.where(np.arange(N) == 500, 4e9, times),
}
IRREGULAR = {
    "none": lambda times, rng: None,
    "rounded": lambda times, rng: MONDAY + np.cumsum(rng.exponential(0.3, N)).round(),
    "all equal": lambda times, rng: np.full(N, MONDAY),
    "falling": lambda times, rng: times[::-1],
    "shuffled": lambda times, rng: rng.permutation(times),
}


def judge_a_spike(disturb, **settings):
    values, annotator = level(N), HostedAnnotator(**settings)
    values[SPIKE] = 400
    events = feed(annotator, values, disturb(steady(N, 45), np.random.default_rng(0)))
    assert_told(alerts_in(events), [SPIKE])
    return annotator.step, within(events, [SPIKE])[0].pattern


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_step_is_found(name):
    assert judge_a_spike(STEADY[name]) == (pytest.approx(45, rel=0.03), "spike")


@pytest.mark.parametrize("name", IRREGULAR)
def test_other_times_make_no_series(name):
    assert judge_a_spike(IRREGULAR[name]) == (None, None)


def at_random(times, rng):
    return MONDAY + np.cumsum(rng.exponential(45, N))


def test_one_number_at_uneven_times_is_a_series_and_a_table_of_orders_is_not():
    assert judge_a_spike(at_random) == (pytest.approx(45, rel=0.3), "spike")
    annotator = HostedAnnotator()
    feed(annotator, level(N, 0, [3]), at_random(None, np.random.default_rng(0)))
    assert annotator.step is None


def test_the_setting_overrides_the_times():
    assert judge_a_spike(STEADY["exact"], series=False) == (None, None)
    assert judge_a_spike(IRREGULAR["none"], series=True)[1] == "spike"
    assert judge_a_spike(at_random, series=True)[1] == "spike"


def test_a_late_record_is_judged_too():
    values, times = level(N), steady(N)
    values[SPIKE], times[SPIKE] = 900, times[SPIKE - 20]
    assert_told(alerts(values, times), [SPIKE])


def test_a_new_step_is_followed():
    annotator = HostedAnnotator()
    times = np.append(steady(1500, 300), steady(9000, 30) + 1500 * 300)
    feed(annotator, level(len(times)), times)
    assert annotator.step == pytest.approx(30)


def test_months_are_steady_enough():
    sales = level(200) + np.arange(200)
    sales[180] -= 150
    frame = pd.DataFrame({"sales": sales}, pd.date_range("2005-01", periods=200, freq="MS"))
    assert_told(alerts_in(HostedAnnotator().insert_many(frame).events), [180])


def on_the_clock_of(zone, times):
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return (local - pd.Timestamp(0)).total_seconds().to_numpy()


@pytest.mark.parametrize(("zone", "change"), [("Europe/Lisbon", 20), ("Australia/Sydney", 26)])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_change_of_clocks_costs_an_alert_or_two_unless_the_zone_is_named(zone, change, is_named):
    times = clock(change + 10, 10 * MINUTE)
    local = on_the_clock_of(zone, times)
    values = traffic(local) + 500 * (hour_of(local) // 1 == 6)
    outage = during(local, change + 8, 15, 1)
    values[outage] = 150
    told = alerts(values, times, timezone=zone if is_named else None)
    assert_told(told, outage, since=during(times, change - 1, 0, 1)[0], strays=0 if is_named else 3)
