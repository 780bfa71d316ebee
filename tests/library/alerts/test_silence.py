"""A series that stops while the stream's time goes on."""

import numpy as np
import pytest

from stream_callout._hosting import HostedAnnotator
from tests.library.metrics import HOUR, MINUTE, clock, feed, hour_of, level, steady


def after(times, **settings):
    annotator = HostedAnnotator(**settings)
    feed(annotator, level(len(times)), times)
    return annotator


@pytest.mark.parametrize("step", [5, MINUTE, HOUR])
@pytest.mark.parametrize("restarts", [False, True])
def test_silence_alerts_once_and_is_cleared_by_the_return(step, restarts):
    times = steady(500, step)
    annotator, last = after(times), times[-1]
    assert annotator.fall_silent(last + 2 * step) == ()
    (raised,) = annotator.fall_silent(last + 20 * step)
    assert (raised.action, raised.pattern, raised.severity) == ("raised", "silent", "critical")
    assert (raised.alert, raised.time) == (True, last + step)
    if restarts:
        annotator = HostedAnnotator.from_bytes(annotator.to_bytes())
    assert annotator.fall_silent(last + 40 * step) == ()
    back = last + 50 * step
    (cleared,) = annotator.insert([250], time=back).events
    assert (cleared.action, cleared.pattern) == ("cleared", "silent")
    assert (cleared.seq, cleared.time, cleared.alert) == (raised.seq, back, False)
    assert [event.pattern for event in annotator.fall_silent(back + 20 * step)] == ["silent"]


def test_records_at_irregular_times_are_never_silent():
    times = np.random.default_rng(0).exponential(60, 500).cumsum()
    assert after(times).fall_silent(times[-1] + 100 * HOUR) == ()


def test_silence_in_maintenance_is_told_only_if_it_lasts():
    times = steady(500)
    annotator = after(times, maintenance=[(times[-1] + 30, times[-1] + HOUR)])
    assert annotator.fall_silent(times[-1] + 0.9 * HOUR) == ()
    assert len(annotator.fall_silent(times[-1] + 1.5 * HOUR)) == 1


def test_a_shop_may_close_at_night_but_has_to_open():
    times = clock(9, 5 * MINUTE)
    times = times[(hour_of(times) >= 8) & (hour_of(times) < 20)]
    annotator = after(times)
    ticks = times[-1] + 5 * MINUTE * np.arange(1, 200)
    (told_at,) = [now for now in ticks if annotator.fall_silent(now)]
    assert 8 <= hour_of(told_at) < 9.5
