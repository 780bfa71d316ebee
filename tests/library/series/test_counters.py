"""A counter is judged by its increase."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import (
    MINUTE,
    alerts,
    assert_told,
    clock,
    during,
    lead,
    level,
    steady,
    traffic,
    within,
)

N, AT = 3000, 2100
TIMES = steady(N, 30)


@pytest.mark.parametrize("start", [0, 7e12])
@pytest.mark.parametrize("increase", [0, 900])
def test_a_stall_and_a_surge_are_told_as_increases(increase, start):
    increases, odd = level(N).round(), range(AT, AT + 10)
    increases[odd] = increase
    told = alerts(start + increases.cumsum(), TIMES)
    assert_told(told, odd)
    reason = lead(within(told, odd)[0])
    assert (reason.value, reason.expected) == pytest.approx((increase, 250), abs=15)
    assert "increase" in str(reason)


def test_resets_are_quiet_and_hide_nothing():
    increases = level(N)
    increases[AT] = 900
    counter = increases.cumsum()
    for reset in (60, 700, 1400, AT - 20):
        counter[reset:] -= counter[reset] - 40
    assert_told(alerts(counter, TIMES), [AT], since=200, strays=0)


def test_a_reset_that_the_next_value_undoes_is_an_outlier():
    counter = level(N).cumsum()
    counter[AT] = 0
    assert [event.seq for event in within(alerts(counter, TIMES), range(AT - 5, AT + 50))] == [AT]


def test_missed_scrapes_are_no_surge():
    kept = np.random.default_rng(1).random(N) > 0.05
    kept[AT : AT + 40] = False
    assert len(alerts(level(N).cumsum()[kept], TIMES[kept])) <= 1


def test_a_counter_has_cycles_too():
    times = clock(8, 4 * MINUTE)
    increases, outage = traffic(times), during(times, 7, 15, 1)
    increases[outage] = 150
    assert_told(alerts(increases.cumsum(), times), outage)


def test_a_counter_of_rare_events_is_quiet_but_for_a_burst():
    increases = np.random.default_rng(0).poisson(0.012, 8000).astype(float)
    increases[7000:7004] = 30
    assert_told(alerts(increases.cumsum(), steady(8000)), range(7000, 7004), since=500, strays=2)


@pytest.mark.parametrize("zeros", [3, 200])
def test_a_meter_that_reads_zero_for_a_while_has_no_huge_use_afterwards(zeros):
    counter, wrong = level(N).cumsum(), range(AT, AT + zeros)
    counter[wrong] = 0
    assert_told(alerts(counter, TIMES), wrong, since=AT, strays=0)


@pytest.mark.parametrize("noise", [1, 3])
def test_a_daily_cycle_that_starts_on_its_way_up_is_no_counter_that_falls(noise):
    hours = np.arange(100)
    for seed in range(5):
        load = (
            60 - 40 * np.cos(hours * np.pi / 12) + noise * np.random.default_rng(seed).random(100)
        )
        assert not Annotator().insert_many(load, times=3600 * hours).incidents


def test_a_counter_without_noise_is_quiet():
    assert alerts(90 + np.arange(3000) / 100, steady(3000)) == []
