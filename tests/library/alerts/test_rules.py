"""Users' rules decide what alerts. The events are emitted all the same."""

from datetime import UTC, datetime

import numpy as np
import pytest

from stream_callout import Annotator, CallOut, RecordError
from tests.library.metrics import alerts, alerts_in, assert_told, feed, level, steady, within

N = 3000
NAMES = ["latency", "orders"]
CHANGES = {1000: (90, 0), 1400: (-90, 0), 1800: (0, 200), 2200: (0, -200)}
TIMES = steady(N)
with_and_without_times = pytest.mark.parametrize("times", [TIMES, None], ids=["series", "records"])


def told_among(rows, events):
    return [event.seq for event in events if event.alert and event.seq in rows]


@with_and_without_times
@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [1000, 1400, 1800, 2200]),
        ({"direction": "up"}, [1000, 1800]),
        ({"direction": "down"}, [1400, 2200]),
        ({"direction": {"latency": "up"}}, [1000, 1800, 2200]),
        ({"direction": {"latency": "up", "orders": "down"}}, [1000, 2200]),
        ({"min_change": 130}, [1800, 2200]),
        ({"min_change": "55%"}, [1800, 2200]),
        ({"min_change": {"orders": "120%"}}, [1000, 1400]),
        ({"min_change": 130, "direction": "down"}, [2200]),
    ],
    ids=str,
)
def test_direction_and_min_change(rules, expected, times):
    X = level(N, 0, [2])
    X[list(CHANGES)] += list(CHANGES.values())
    events = feed(Annotator(**rules), X, times, columns=NAMES)
    assert told_among(CHANGES, events) == expected
    assert {event.seq for event in events} >= set(CHANGES)


@with_and_without_times
@pytest.mark.parametrize("rules", [{"direction": "up"}, {"min_change": 200}], ids=str)
def test_a_muted_outlier_does_not_use_up_the_next_ones_alert(rules, times):
    values = level(N)
    values[[1500, 1504]] = 90, 490
    assert told_among(range(1500, 1510), feed(Annotator(**rules), values, times)) == [1504]


@with_and_without_times
def test_a_muted_feature_does_not_mute_another_in_the_same_record(times):
    X = level(N, 0, [2])
    X[1500] = 50, 420
    assert_told(alerts(X, times, NAMES, direction="up"), [1500])


def test_the_return_from_a_muted_dip_is_no_rise():
    values = level(N)
    values[1000:1060] -= 200
    values[1800:2500] -= 200
    assert within(alerts(values, TIMES, direction="up"), range(1000, N)) == []


@with_and_without_times
def test_min_records_waits_for_so_many_outliers(times):
    values = level(N)
    values[[1000, 1500, 1501, 1502, *range(2000, 2010)]] += 400
    assert told_among(range(N), feed(Annotator(min_records=4), values, times)) == [2003]


def as_datetime(time):
    return datetime.fromtimestamp(time, UTC)


@pytest.mark.parametrize("series", ["auto", False])
@pytest.mark.parametrize("form", [float, as_datetime, lambda time: as_datetime(time).isoformat()])
def test_maintenance_is_quiet_and_teaches_nothing(form, series):
    values, outage = level(N), range(2300, 2310)
    values[[*range(700, 2200), *outage]] -= 240
    period = form(TIMES[700]), form(TIMES[2200])
    told = alerts(values, TIMES, maintenance=[period], series=series)
    assert_told(told, outage, since=700, strays=0)


def test_an_outage_that_outlasts_the_maintenance_alerts_at_its_end():
    values = level(N)
    values[1000:1200] -= 240
    events = feed(Annotator(maintenance=[(TIMES[990], TIMES[1100])]), values, TIMES)
    assert told_among(range(990, 1300), events) == [1100]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_counter_may_stop_or_restart_in_maintenance(restarts):
    increases = level(N)
    increases[900:1000] = 0
    counter = increases.cumsum()
    counter[900:] -= counter[900] * restarts
    told = alerts(counter, TIMES, maintenance=[(TIMES[890], TIMES[1600])])
    assert within(told, range(890, 1700)) == []


def test_callout_has_the_rules():
    events, values = [], level(900)
    values[[500, 700]] = 0, 500
    model = CallOut(direction={"load": "up"}, time_field="at", on_event=events.append)
    for value, time in zip(values, TIMES, strict=False):
        model.learn_one({"load": value, "at": time})
    assert told_among([500, 700], events) == [700]
    assert alerts_in(events)[-1].pattern == "spike"


@pytest.mark.parametrize(
    "rules", [{"direction": {"latancy": "up"}}, {"min_change": {"Latency": 5}}]
)
@pytest.mark.parametrize("as_dicts", [False, True])
def test_an_unknown_feature_gets_the_closest_match(rules, as_dicts):
    annotator = Annotator(**rules)
    batch = (
        {"X": [dict.fromkeys(NAMES, 1)]} if as_dicts else {"X": np.ones((5, 2)), "columns": NAMES}
    )
    with pytest.raises(RecordError, match="did you mean 'latency'"):
        annotator.insert_many(**batch)
    assert annotator.seq == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("direction", "sideways"),
        ("direction", {"latency": 1}),
        ("min_change", -5),
        ("min_change", "much"),
        ("min_change", float("nan")),
        ("min_records", 0),
        ("maintenance", [(20, 10)]),
        ("maintenance", [("tonight", "tomorrow")]),
        ("maintenance", [(1, 2, 3)]),
        ("timezone", "Europe/Atlantis"),
        ("series", "perhaps"),
    ],
)
def test_a_malformed_rule_is_refused_before_any_record(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        Annotator(**{name: value})
