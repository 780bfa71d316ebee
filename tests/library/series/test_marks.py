"""In a series, a mark is about a value at its moment."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import HOUR, MINUTE, alerts_in, clock, during, feed, level, traffic

TIMES = clock(24, 10 * MINUTE)


def at(day, hour):
    return during(TIMES, day, hour, 1)[0]


def after_marking(values, seq, mark=Annotator.mark_outlier, **settings):
    model = Annotator(**settings)
    feed(model, values, TIMES, until=seq + 300)
    mark(model, seq)
    return feed(Annotator.from_bytes(model.to_bytes()), values, TIMES)


def raised_in(events):
    return [event.seq for event in events if event.action == "raised"]


@pytest.mark.parametrize("is_counter", [False, True])
def test_a_confirmed_dip_is_raised_again_at_another_hour_and_the_nights_stay_quiet(is_counter):
    values, first, second = traffic(TIMES), at(10, 15), at(20, 10)
    values[[first, second]] = traffic(TIMES)[[first, second]] - 100
    values = values.cumsum() if is_counter else values
    assert second not in raised_in(feed(Annotator(sensitivity=0.3), values, TIMES))
    events = after_marking(values, first, sensitivity=0.3, window=400)
    assert raised_in(events) == [second]
    assert events[0].alert
    assert events[0].explanation.mark == first
    assert events[0].explanation.features[0].value < events[0].explanation.features[0].expected


def test_a_confirmed_job_is_raised_each_night_though_it_had_been_learned():
    values, nights = level(len(TIMES)), [at(day, 2) for day in range(24)]
    values[nights] += 300
    assert not set(nights[9:]) & {e.seq for e in alerts_in(feed(Annotator(), values, TIMES))}
    assert set(raised_in(after_marking(values, nights[9]))) >= set(nights[12:])


def test_a_confirmed_level_is_never_absorbed():
    values, start = level(len(TIMES)), at(4, 0)
    values[start:] += 200
    model = Annotator(500)
    feed(model, values, TIMES, until=start + 5)
    model.mark_outlier(start)
    events = feed(model, values, TIMES)
    assert raised_in(events) == list(range(start + 5, len(TIMES)))
    assert "absorbed" not in {event.action for event in events}


@pytest.mark.parametrize("moves", ["grows", "wanders"])
def test_a_level_that_drifts_to_a_confirmed_value_stays_normal(moves):
    counts = []
    for seed in range(5):
        noise = level(len(TIMES), seed) - 250
        values = noise + np.arange(len(TIMES)) / 10 if moves == "grows" else noise.cumsum() / 6
        values[at(6, 0)] += 100
        plain = raised_in(feed(Annotator(), values, TIMES))
        counts.append(len(set(raised_in(after_marking(values, at(6, 0)))) - set(plain)))
    assert np.median(counts) == 0


def test_a_wrong_confirmation_raises_next_to_nothing():
    values, counts = traffic(TIMES), []
    for seq in range(at(10, 0), at(11, 0), 6):
        counts.append(len(raised_in(after_marking(values, seq))))
    assert np.mean(counts) < 1


def test_a_dismissed_spike_lowers_the_score_of_the_next():
    def score(mark):
        times, values = clock(20, HOUR), level(480)
        values[[300, 479]] += 25
        model = Annotator()
        feed(model, values, times, until=479)
        mark(model)
        return model.peek([values[300]], time=times[-1]).score

    plain = score(lambda model: None)
    assert score(lambda model: model.mark_normal(300)) < plain / 2
    assert score(lambda model: model.mark_outlier(300)) > 2 * plain
