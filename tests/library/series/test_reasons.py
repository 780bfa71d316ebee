"""A reason is true on its face."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import MINUTE, alerts, clock, during, feed, lead, level, traffic

TIMES = clock(12, 10 * MINUTE)


def troubled(values, rng):
    """With rises and falls of every size and length."""
    for start in rng.integers(300, len(values) - 60, 14):
        values[start : start + rng.choice([1, 4, 50])] *= rng.choice([0, 0.7, 0.9, 1.1, 1.4, 5])
    return values


@pytest.mark.parametrize("sensitivity", [0.7, 1, 2])
@pytest.mark.parametrize("features", [1, 3])
def test_what_is_quoted_lies_outside_its_range_and_what_was_expected_inside(features, sensitivity):
    reasons = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        wandering = np.convolve(level(len(TIMES) + 59, seed), np.ones(60) / 60, "valid")
        kinds = [traffic(TIMES, seed), level(len(TIMES), seed), wandering]
        X = np.c_[*(troubled(kinds[(seed + i) % 3], rng) for i in range(features))]
        for event in feed(Annotator(sensitivity=sensitivity), X, TIMES):
            if event.pattern and event.explanation:
                reasons += [one for one in event.explanation.features if one.low is not None]
    assert any("average" in reason.context for reason in reasons)
    assert [reason for reason in reasons if reason.low <= reason.value <= reason.high] == []
    assert all(reason.low <= reason.expected <= reason.high for reason in reasons)


def test_the_range_is_the_one_that_was_tested():
    annotator, values = Annotator(), traffic(TIMES)
    feed(annotator, values, TIMES, until=1500)
    reason = annotator.peek([5000], time=TIMES[1500]).explanation.features[0]
    tried = reason.low - 0.01, reason.low + 0.01, reason.high - 0.01, reason.high + 0.01
    is_outlier = [annotator.peek([value], time=TIMES[1500]).type is not None for value in tried]
    assert is_outlier == [True, False, False, True]


def test_a_range_stays_within_natural_limits():
    uptime, errors = (level(len(TIMES)) / 2.5).clip(max=100), np.abs(level(len(TIMES)) - 250)
    uptime[1500], errors[1500] = 20, 400
    assert lead(alerts(uptime, TIMES)[-1]).high == 100
    assert lead(alerts(errors, TIMES)[-1]).low == 0


@pytest.mark.parametrize("step", [MINUTE, 5 * MINUTE, 15 * MINUTE])
def test_the_first_sunrise_is_not_critical(step):
    times = clock(2, step)
    light = np.maximum(0, -np.cos(times * np.pi / 43_200)) * level(len(times))
    assert alerts(light, times)[0].seq in during(times, 0, 6, 1)
    assert "critical" not in [event.severity for event in alerts(light, times)]
