"""Noise pages nobody."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import (
    DAY,
    HOUR,
    MINUTE,
    alerts,
    alerts_in,
    clock,
    feed,
    level,
    steady,
    traffic,
)


def wandering(rng, times):
    return np.convolve(rng.normal(size=len(times) + 199), 0.95 ** np.arange(200), "valid")


CALM = {
    "gaussian": lambda rng, times: rng.normal(-3, 0.01, len(times)),
    "uniform": lambda rng, times: rng.uniform(0, 1e9, len(times)),
    "counts": lambda rng, times: rng.poisson(14, len(times)),
    "percentages": lambda rng, times: rng.normal(96, 3, len(times)).clip(max=100).round(1),
    "constant": lambda rng, times: np.full(len(times), 0.1),
    "wandering": wandering,
    "cycle": lambda rng, times: traffic(times),
    "counts on a cycle": lambda rng, times: rng.poisson(traffic(times) / 10),
    "sawtooth": lambda rng, times: rng.uniform(2, 12, len(times)).cumsum() % 600 + 150,
    "nine metrics": lambda rng, times: rng.normal(size=(len(times), 9)),
}


@pytest.mark.parametrize(("step", "days"), [(90, 14), (HOUR, 56)])
@pytest.mark.parametrize("name", CALM)
def test_weeks_of_a_calm_series_hardly_alert(name, step, days):
    times = clock(days, step)
    told = alerts(CALM[name](np.random.default_rng(0), times), times)
    assert len(told) <= 2


def test_skewed_latencies_seldom_alert():
    times = clock(21, 2 * MINUTE)
    assert len(alerts(np.random.default_rng(0).lognormal(4, 0.45, len(times)), times)) <= 6


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(("n", "features"), [(70, 1), (330, 1), (330, 4)])
def test_a_fleet_of_young_models_is_quiet(n, features, timed):
    told = []
    for host in range(80):
        annotator, values = Annotator(), level(n, host, [features])
        told += alerts_in(feed(annotator, values, steady(n) if timed else None) + annotator.flush())
    assert len(told) <= 4
    assert "critical" not in [event.severity for event in told]


def test_the_first_day_of_a_smooth_cycle_seldom_pages():
    times, pages = steady(600, 300), 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        cycle = 100 + 40 * np.sin(2 * np.pi * (times / DAY + rng.random()))
        pages += len(alerts(rng.normal(cycle, 0.5), times))
    assert pages <= 5
