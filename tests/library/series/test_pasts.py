"""What has happened before hides no incident. Each situation must hold on most of five seeds."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    alerts,
    alerts_in,
    clock,
    during,
    feed,
    is_weekend,
    level,
    steady,
    traffic,
    within,
)

FIVE = 5 * MINUTE


def after_a_busy_day(seed):
    times = clock(12, FIVE)
    values, busy, outage = traffic(times, seed), during(times, 8, 0, 24), during(times, 10, 15, 1)
    values[busy] *= 3
    values[outage] = 150
    return times, values, [busy, outage]


def after_a_backlog(seed):
    times = clock(10, FIVE)
    values, backlog, next_ = (
        level(len(times), seed),
        during(times, 7, 3, 9),
        during(times, 8, 20, 1),
    )
    values[backlog] += 40 * np.arange(len(backlog))
    values[next_] += 150
    return times, values, [backlog, next_]


def back_to_the_level_before_a_launch(seed):
    times = clock(13, FIVE)
    values, launch, fall = (
        level(len(times), seed),
        during(times, 8, 10, 36),
        during(times, 11, 13, 3),
    )
    values[launch[0] :] += 200
    values[fall] -= 200
    return times, values, [launch, fall]


def a_spike_while_a_change_is_new(seed):
    times = clock(10, FIVE)
    values, change, spike = (
        level(len(times), seed),
        during(times, 8, 0, 1),
        during(times, 8, 14, 0.2),
    )
    values[change[0] :] += 200
    values[spike] += 160
    return times, values, [change, spike]


def a_crash_every_four_hours(seed):
    times = clock(10, 2 * MINUTE)
    values, crashes = level(len(times), seed), [during(times, 8, 4 * i + 1, 0.2) for i in range(11)]
    values[np.concatenate(crashes)] = 0
    return times, values, crashes


def a_disk_that_is_no_longer_cleaned(seed):
    times = clock(13, FIVE)
    cleaned = np.minimum((times - MONDAY) // DAY, 11) * DAY + MONDAY
    values = 40 + 10 * (times - cleaned) / DAY + level(len(times), seed) / 3000
    return times, values, [during(times, 12, 0, 24)]


def a_table_that_is_no_longer_loaded(seed):
    times = clock(9, FIVE)
    loads = MONDAY + HOUR * np.arange(-1, 8 * 24) + np.random.default_rng(seed).uniform(0, 240, 193)
    return times, times - loads[loads.searchsorted(times) - 1], [during(times, 8, 0, 24)]


def two_weeks_of_daily_sales(seed):
    times = clock(24, DAY)
    values = 4 * level(len(times), seed) * np.where(is_weekend(times), 0.4, 1)
    values[17] *= 0.4
    return times, values, [[17]]


def the_first_of_the_month(seed):
    times = clock(200, DAY)
    dates = times.astype("datetime64[s]").astype("datetime64[D]")
    values = level(len(times), seed) * np.where(dates == dates.astype("datetime64[M]"), 3, 1)
    values[190] *= 3
    return times, values, [[190]]


def uneven_times(seed):
    times = MONDAY + np.random.default_rng(seed).exponential(FIVE, 3600).cumsum()
    values, outage = traffic(times, seed), during(times, 10, 15, 2)
    values[outage] = 150
    return times, values, [outage]


def noise_that_is_tenfold_at_night(seed):
    times = clock(14, FIVE)
    noise = (level(len(times), seed) - 250) * np.where(times % DAY < 6 * HOUR, 1, 0.1)
    rise = during(times, 13, 15, 0.5)
    noise[rise] += 8
    return times, 250 + noise, [rise]


def noise_that_has_fallen(seed):
    times = clock(14, FIVE)
    noise = (level(len(times), seed) - 250) * np.where(times < MONDAY + 8 * DAY, 1, 0.1)
    rise = during(times, 13, 15, 0.5)
    noise[rise] += 8
    return times, 250 + noise, [rise]


def a_noisy_amount_that_falls_to_nothing(seed):
    times = clock(12, FIVE)
    values, outage = (
        np.random.default_rng(seed).lognormal(4, 0.5, len(times)),
        during(times, 11, 9, 2),
    )
    values[outage] = 0
    return times, values, [outage]


def weekdays_only(seed):
    times = clock(26, FIVE)
    times = times[~is_weekend(times) & (times % DAY > 8 * HOUR) & (times % DAY < 18 * HOUR)]
    values, outage = traffic(times, seed), during(times, 23, 15, 1)
    values[outage] /= 2
    return times, values, [outage]


@pytest.mark.parametrize(
    "situation",
    [
        after_a_busy_day,
        after_a_backlog,
        back_to_the_level_before_a_launch,
        a_spike_while_a_change_is_new,
        a_crash_every_four_hours,
        a_disk_that_is_no_longer_cleaned,
        a_table_that_is_no_longer_loaded,
        two_weeks_of_daily_sales,
        the_first_of_the_month,
        uneven_times,
        noise_that_is_tenfold_at_night,
        noise_that_has_fallen,
        a_noisy_amount_that_falls_to_nothing,
        weekdays_only,
    ],
)
def test_each_incident_is_told_and_little_else(situation):
    held = []
    for seed in range(5):
        times, values, incidents = situation(seed)
        told = [event for event in alerts(values, times) if event.seq > 0.6 * len(times)]
        counts = [len(within(told, rows)) for rows in incidents]
        held.append(0 < min(counts) <= max(counts) <= 4 and len(told) <= sum(counts) + 1)
    assert sum(held) >= 4, held


@pytest.mark.parametrize("step", [20, FIVE, HOUR])
def test_an_outage_stays_an_outlier_for_a_day(step):
    times = clock(8, step)
    values, outage = level(len(times)), during(times, 6, 9, 24)
    values[outage] -= 200
    raised = {event.seq for event in feed(Annotator(), values, times) if event.action == "raised"}
    assert raised >= set(outage)


def test_a_gross_spike_is_raised_however_often_it_comes():
    times = (steady(200, HOUR)[:, None] + np.arange(90)).ravel()
    spikes = 90 * np.arange(200) + np.random.default_rng(0).integers(20, 90, 200)
    values = level(len(times))
    values[spikes] += 60 * 6
    events = feed(Annotator(), values, times)
    assert {event.seq for event in events} >= set(spikes)
    assert len(within(alerts_in(events), range(spikes[50], len(times)))) <= 3


def test_wrong_times_do_not_cost_the_history():
    times = clock(9, FIVE)
    values, outage = traffic(times), during(times, 8, 15, 1)
    values[outage] = 150
    times[2000:2003] += 4000 * DAY
    assert within(alerts(values, times), outage)[0].pattern == "off-cycle"
