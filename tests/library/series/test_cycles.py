"""Days and weeks are learned without being told."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import (
    DAY,
    HOUR,
    MINUTE,
    alerts,
    assert_told,
    clock,
    during,
    feed,
    hour_of,
    is_weekend,
    lead,
    level,
    traffic,
    within,
)


@pytest.mark.parametrize(
    ("step", "days"), [(2, 3), (20, 5), (2 * MINUTE, 9), (15 * MINUTE, 16), (HOUR, 25)]
)
def test_the_nights_level_at_the_peak_is_a_local_outlier(step, days):
    times = clock(days, step)
    values, outage = traffic(times), during(times, days - 1, 15, 2)
    values[outage] -= 560
    told = alerts(values, times)
    assert_told(told, outage)
    first = within(told, outage)[0]
    assert (first.seq, first.type, first.pattern) == (outage[0], "local", "off-cycle")
    assert lead(first).expected == pytest.approx(740, abs=50)
    assert lead(first).value < lead(first).low < lead(first).expected < lead(first).high


@pytest.mark.parametrize("window", [40, 4096])
def test_a_peak_that_never_comes_is_told_whatever_the_window(window):
    times = clock(12, 4 * MINUTE)
    values, flat = traffic(times), during(times, 11, 4, 20)
    values[flat] = np.random.default_rng(1).normal(150, 12, len(flat))
    told = alerts(values, times, ["requests"], window=window)
    assert_told(told, flat)
    first = within(told, flat)[0]
    assert hour_of(first.time) < 10
    assert "at this hour" in str(lead(first))


@pytest.mark.parametrize("step", [15 * MINUTE, HOUR])
def test_a_fall_to_nothing_at_night_is_told(step):
    times = clock(25, step)
    wave = 340 + 260 * np.cos((hour_of(times) - 15) * np.pi / 12)
    values, outage = wave * level(len(times)) / 250, during(times, 23, 3, 2)
    values[outage] = 0
    assert_told(alerts(values, times), outage, strays=2)


@pytest.mark.parametrize(("step", "days"), [(10 * MINUTE, 33), (HOUR, 47), (DAY, 208)])
def test_weekends_become_normal_and_a_weekday_like_one_is_not(step, days):
    times = clock(days, step)
    busy = np.sin(hour_of(times) * np.pi / 24) ** 2 if step < DAY else 1
    share, thursday = np.where(is_weekend(times), 0.3, 1), during(times, days - 2, 0, 24)
    share[thursday] = 0.3
    values = level(len(times)) + 700 * busy * share
    assert_told(alerts(values, times), thursday, since=int(0.65 * len(times)))


def with_a_job(times, starts, hours=0.75):
    values = level(len(times))
    for day, start in enumerate(starts):
        values[during(times, day, start, hours)] += 400
    return values


@pytest.mark.parametrize("step", [MINUTE, 5 * MINUTE])
@pytest.mark.parametrize(("drift", "learned_by"), [(0, 3), (0.1, 4), (0.7, 7)])
def test_a_nightly_job_becomes_normal_but_not_at_noon(drift, learned_by, step):
    times = clock(16, step)
    values = with_a_job(times, 3.5 + np.random.default_rng(0).uniform(-drift, drift, 16))
    noon = during(times, 14, 12, 0.75)
    values[noon] += 400
    assert_told(alerts(values, times), noon, since=learned_by * DAY // step, strays=2)


def test_a_nightly_job_that_does_not_run_is_told_in_time():
    times = clock(18, 5 * MINUTE)
    values = with_a_job(times, [3] * 17, hours=1)
    assert_told(alerts(values, times), during(times, 17, 3, 1.5), since=len(times) // 2)


@pytest.mark.parametrize("period", [HOUR, 5 * HOUR])
def test_a_job_on_another_period_becomes_normal(period):
    times = clock(7, MINUTE)
    values = level(len(times)) + 300 * (times % period < 4 * MINUTE)
    assert len(alerts(values, times)) <= 12


@pytest.mark.parametrize("hide", ["left out", "nan"])
def test_a_gap_does_not_put_the_cycle_out_of_step(hide):
    times = clock(9, 3 * MINUTE)
    values, gap, outage = traffic(times), during(times, 7, 5, 8), during(times, 7, 15, 1)
    values[outage], values[gap] = 150, np.nan
    if hide == "left out":
        values, times, outage = np.delete(values, gap), np.delete(times, gap), outage - len(gap)
    assert_told(alerts(values, times), outage, since=gap[0], strays=0)


def test_an_outage_has_no_echo():
    times, echoes = clock(13, 5 * MINUTE), 0
    for hour in range(6, 18):
        values, outage = traffic(times, hour), during(times, 11, hour, 1)
        values[outage] = 0
        echoes += sum(event.seq > outage[-1] for event in alerts(values, times))
    assert echoes <= 1


def test_the_memory_of_cycles_is_bounded():
    times, annotator = clock(210, 20 * MINUTE), Annotator(100)
    feed(annotator, traffic(times), times, until=len(times) // 3)
    size = len(annotator.to_bytes())
    feed(annotator, traffic(times), times)
    assert len(annotator.to_bytes()) < 1.1 * size
