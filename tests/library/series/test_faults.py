"""Faults that grow, and falls that an ordinary range would allow."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import (
    MINUTE,
    alerts,
    clock,
    during,
    hour_of,
    is_weekend,
    level,
    steady,
    within,
)


def statuses(values, **settings):
    result = Annotator(**settings).insert_many(values[:, None], times=steady(len(values), 300))
    return list({incident.id: incident.status for incident in result.incidents}.values())


@pytest.mark.parametrize("settings", [{}, {"min_change": "20%"}])
@pytest.mark.parametrize("seed", range(3))
def test_a_leak_stays_open_while_it_grows(seed, settings):
    leak = np.append(np.zeros(2600), np.linspace(0, 110, 1400))
    assert statuses(level(4000, seed) / 4 + 200 + leak, **settings)[-1] == "open"


def test_a_leak_that_has_levelled_off_becomes_normal():
    leak = np.concatenate([np.zeros(2600), np.linspace(0, 110, 600), np.full(2000, 110)])
    assert set(statuses(level(len(leak)) / 4 + leak)) == {"ended"}


def test_office_traffic_that_nearly_stops_at_its_peak_is_told():
    times, told = clock(24, 5 * MINUTE), 0
    outage, days = during(times, 23, 10, 1), ((times - times[0]) // 86_400).astype(int)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        closing = rng.uniform(15, 19, 24)[days]
        is_open = (hour_of(times) > 8) & (hour_of(times) < closing) & ~is_weekend(times)
        values = np.where(is_open, 33, 2) * rng.lognormal(0, 0.1, len(times))
        values[outage] = 2 * rng.lognormal(0, 0.1, len(outage))
        told += bool(within(alerts(values, times), outage))
    assert told >= 7


def test_a_busy_processor_outscores_a_trifle_in_a_still_gauge():
    def score(values, last):
        values[-1] = last
        return Annotator().insert_many(values[:, None], times=steady(3000)).scores[-1]

    rng = np.random.default_rng(0)
    assert score(rng.normal(20, 3, 3000), 95) > 2 * score(rng.normal(500, 0.01, 3000), 505)


def test_a_new_fit_gives_a_wandering_value_no_leap_in_its_score():
    for seed in range(4):
        walk = np.random.default_rng(seed).normal(size=12_000).cumsum()
        scores = Annotator().insert_many(walk[:, None], times=steady(len(walk), 300)).scores
        assert np.diff(scores[3000:]).max() < 2


def test_many_restless_metrics_do_not_hide_a_fault_in_a_calm_one():
    told = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(100, 1, (4000, 24))
        for burst in rng.integers(3800, size=60):
            X[burst, 1:] += rng.lognormal(4, 1)
        X[3900:3912, 0] += 25
        events = Annotator().insert_many(X, times=steady(len(X), 300)).events
        told += any(event.alert and 3900 <= event.seq < 3912 for event in events)
    assert told >= 4
