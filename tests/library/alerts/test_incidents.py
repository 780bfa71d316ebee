"""Every incident alerts: once, and again when it gets much worse."""

import numpy as np
import pytest

from stream_callout import Annotator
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

N, AT = 6000, 2000
with_and_without_times = pytest.mark.parametrize(
    "times", [steady(N), None], ids=["series", "records"]
)


@pytest.mark.parametrize(
    ("length", "apart", "times"),
    [
        (1, 530, steady(N)),  # Among records, lone ones that are alike are a trickle.
        *((*sizes, t) for sizes in [(18, 170), (18, 610), (70, 830)] for t in (steady(N), None)),
    ],
)
def test_each_of_many_like_outages_alerts_once(length, apart, times):
    X = level(N, 0, [2])
    starts = np.arange(700, N - 200, apart)[:9]
    starts += np.random.default_rng(0).integers(40, size=len(starts))
    outages = [range(start, start + length) for start in starts]
    X[np.concatenate(outages), 0] -= 230
    told = alerts(X, times)
    assert_told(told, *outages)
    assert [len(within(told, outage)) for outage in outages] == [1] * len(outages)


def test_long_outages_do_not_add_up_to_a_new_normal():
    X, outages = level(9000, 0, [2]), [range(start, start + 240) for start in range(900, 8700, 950)]
    X[np.concatenate(outages)] -= 220
    assert_told(alerts(X), *outages)


def test_an_outage_at_the_same_hour_as_yesterdays_alerts():
    times = clock(14, 5 * MINUTE)
    values, outages = traffic(times), [during(times, day, 13, 1) for day in (11, 12)]
    values[np.concatenate(outages)] = 0
    assert_told(alerts(values, times), *outages)


def test_an_outage_that_was_absorbed_and_ended_does_not_make_the_next_normal():
    times = clock(8, 2 * MINUTE)
    values, outages = level(len(times)), [during(times, 3, 7, 11), during(times, 5, 22, 1)]
    values[np.concatenate(outages)] -= 220
    assert_told(alerts(values, times), *outages)


@with_and_without_times
def test_an_incident_alerts_again_when_it_gets_much_worse(times):
    values = level(N)
    values[AT : AT + 60] += np.repeat([70, 75, 1500, 1600], 15)
    told = within(alerts(values, times), range(AT, AT + 100))
    assert [(event.seq - AT) // 15 for event in told] == [0, 2]
    assert told[1].severity == "critical"


def test_another_metrics_outage_is_not_hidden_by_the_first():
    X = level(N, 0, [4])
    X[AT : AT + 200, 0] += 700
    X[AT + 100 : AT + 150, 2] -= 250
    assert_told(alerts(X, steady(N)), [AT], range(AT + 100, AT + 150))


@with_and_without_times
@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_severity_goes_by_how_far_out_a_record_is_in_any_unit(unit, times):
    severities = []
    for deviations in (5, 5.5, 6, 7, 10, 40, 1000):
        values = level(N)
        values[AT] = 250 + 6 * deviations
        severities += [e.severity for e in within(alerts(unit * values[: AT + 1], times), [AT])]
    assert severities == sorted(severities, key=["warning", "critical"].index)
    assert set(severities) == {"warning", "critical"}


@with_and_without_times
def test_only_an_alert_has_a_severity(times):
    values = level(N)
    values[AT : AT + 20] += 200
    events = feed(Annotator(), values, times)
    assert {(event.alert, event.severity) for event in within(events, range(AT, AT + 20))} == {
        (True, "critical"),
        (False, None),
    }


@with_and_without_times
@pytest.mark.parametrize(("cooldown", "count"), [(5, 2), (32, 1)])
def test_the_cooldown_says_what_is_one_incident(cooldown, count, times):
    values = level(N)
    values[[AT, AT + 20]] = 500, 0
    assert len(within(alerts(values, times, cooldown=cooldown), range(AT, AT + 21))) == count


def test_spikes_weeks_apart_in_a_daily_series_are_two_incidents():
    values = level(400)
    values[[300, 317]] = 500
    assert_told(alerts(values, steady(400, DAY)), [300], [317])


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("seen", [14, 50, 120])
def test_a_gross_outlier_alerts_at_once_in_the_warm_up_and_only_then(seen, timed):
    values, times, annotator = level(400), steady(400, HOUR) if timed else None, Annotator()
    values[seen] = 2500
    (event,) = alerts_in(feed(annotator, values, times, until=seen + 1))
    assert (event.seq, event.type, lead(event).value) == (seen, "global", 2500)
    assert not within(alerts_in(feed(annotator, values, times)), [seen])


def test_an_incident_across_the_end_of_the_warm_up_alerts_once():
    values = level(600)
    values[110:150] += 900
    assert len(within(alerts(values, steady(600)), range(110, 160))) == 1


@with_and_without_times
def test_an_outage_in_the_warm_up_does_not_make_the_next_normal(times):
    values, outages = level(N), [range(55, 67), range(480, 492)]
    values[np.concatenate(outages)] = 0
    assert_told(alerts(values, times), *outages)
