"""An incident has one id, one page and one end, which its events and its objects agree on."""

import pickle
from collections import Counter

import numpy as np
import pytest

from stream_callout import Annotator, CallOut, Incident
from tests.library.metrics import HOUR, MINUTE, clock, during, level, service, steady, traffic

N, AT = 4000, 2000


def insert(values, times=None, **settings):
    return Annotator(**settings).insert_many(np.reshape(values, (len(values), -1)), times=times)


def about(incidents, rows):
    return [one for one in incidents if rows[0] <= one.id <= rows[-1]]


@pytest.mark.parametrize("times", [steady(N), None], ids=["series", "records"])
def test_an_outage_opens_with_its_first_outlier_and_ends_after_the_calm(times):
    values, outage = level(N), range(AT, AT + 40)
    values[outage] -= 200
    values[AT + 7] -= 40
    result = insert(values, times)

    opened, ended = about(result.incidents, outage)

    assert (opened.id, opened.status, opened.at, opened.end) == (AT, "open", AT, None)
    assert (ended.id, ended.last, ended.at, ended.ending) == (AT, AT + 39, AT + 39 + 32, "calm")
    assert (ended.type, ended.outliers, ended.worst.seq) == ("collective", 40, AT + 7)
    assert (ended.start, ended.end) == (
        (None, None) if times is None else (times[AT], times[AT + 39])
    )
    assert {event.incident for event in result.events if event.seq in outage} == {AT}


def test_an_incident_that_gets_worse_keeps_its_id():
    values = level(N)
    values[AT : AT + 30] += np.repeat([55, 1500], 15)
    changes = about(insert(values, steady(N)).incidents, [AT, AT + 30])
    assert [(one.id, one.status, one.severity) for one in changes] == [
        (AT, "open", "warning"),
        (AT, "open", "critical"),
        (AT, "ended", "critical"),
    ]


def test_a_lasting_change_ends_as_absorbed():
    values = level(N)
    values[1500:] += 900
    *_, ended = about(insert(values, steady(N, 5 * MINUTE)).incidents, [1500])
    assert ended.ending == "absorbed"


@pytest.mark.parametrize("gaps", ["even", "at random"])
def test_like_outliers_that_trickle_in_seldom_page_after_the_second(gaps):
    pages = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        waits = np.full(20, 300) if gaps == "even" else rng.exponential(300, 20).astype(int)
        rows = 500 + np.cumsum(40 + waits)
        X = rng.uniform(size=(rows[-1] + 1, 2))
        X[rows] = rng.normal([900, 0.5], 0.01, (20, 2))
        events = [event for event in insert(X).events if event.seq in rows]
        assert len({event.incident for event in events}) == sum(event.alert for event in events)
        pages.append(sum(event.alert for event in events))
    assert (min(pages), np.mean(pages) < 2.5) == (2, True)


def test_a_trickle_hides_neither_another_outlier_nor_an_outage_like_it():
    X, trickle = np.random.default_rng(0).uniform(size=(N, 2)), np.arange(500, N, 200)
    X[trickle], X[2101], X[3000:3020] = [900, 0.5], [0.5, -900], [900, 0.5]
    ids = [one.id for one in insert(X).incidents if one.status == "open"]
    assert [one for one in ids if one < 3020] == [500, 700, 2101, 3002]


@pytest.mark.parametrize("one_in", [2, 10])
def test_each_outage_of_some_of_the_records_pages_once_though_a_trickle_is_like_it(one_in):
    X = np.random.default_rng(0).uniform(size=(6000, 2))
    outages = [np.arange(start, start + 200, one_in) for start in (2500, 3500, 4500)]
    X[np.concatenate([[1000, 1600], *outages])] = [900, 0.5]
    opened = [one for one in insert(X).incidents if one.status == "open"]
    assert [len(about(opened, outage)) for outage in outages] == [1, 1, 1]


def test_two_like_outliers_far_apart_wait_for_only_two_such_gaps():
    X = np.random.default_rng(0).uniform(size=(11_000, 2))
    X[[1000, 4000]] = [900, 0.5]
    *_, ended = about(insert(X).incidents, [4000])
    assert (ended.ending, ended.at) == ("calm", pytest.approx(10_000, abs=5))


@pytest.mark.parametrize("min_records", [1, 3])
def test_a_record_that_is_replaced_by_another_outlier_is_one_incident(min_records):
    X, ids = np.random.default_rng(0).uniform(size=(1200, 2)), list(range(1200))
    X[1000:1060:3], ids[1000:1060:3] = [900, 0.5], ["bad"] * 20
    incidents = Annotator(min_records=min_records).insert_many(X, ids).incidents
    assert [(one.id, one.ending) for one in incidents] == [(1000, None), (1000, "calm")]


@pytest.mark.parametrize("fault_ends", [5984, 6900])
def test_an_incident_is_absorbed_only_with_its_latest_outliers(fault_ends):
    X = np.random.default_rng(0).normal(100, 2, (9000, 2))
    X[5000:, 0] += 60
    X[5984:fault_ends, 1] = 0
    *_, ended = about(insert(X).incidents, [5000])
    assert (ended.ending, ended.last > 6500) == ("absorbed", fault_ends > 6500)


def test_under_min_records_a_blip_is_in_no_incident():
    values = level(N)
    values[[AT, *range(3000, 3010)]] += 300
    result = insert(values, steady(N), min_records=3)
    assert [(one.id, one.outliers) for one in result.incidents] == [(3000, 3), (3000, 10)]
    assert [event.incident for event in result.events if event.seq == AT] == [None]


@pytest.mark.parametrize("withdraw", [Annotator.delete, Annotator.mark_normal])
def test_an_incident_ends_with_the_call_that_clears_it(withdraw):
    annotator = Annotator()
    annotator.insert_many(np.random.default_rng(0).uniform(size=(500, 2)))
    assert annotator.insert([50, 50], id="odd").incidents[0].worst.id == "odd"
    events = withdraw(annotator, "odd")
    assert [(event.action, event.incident) for event in events] == [("cleared", 500)]
    assert [(one.id, one.ending) for one in events.incidents] == [(500, "cleared")]
    assert annotator.insert([-50, 50]).incidents[0].id == 501


def test_events_and_incidents_agree_however_the_records_come():
    rows, times = service(1500)
    whole = Annotator(300).insert_many(rows, times=times)
    annotator, incidents = Annotator(300), []
    for seq, (row, time) in enumerate(zip(rows, times, strict=True)):
        changes = annotator.insert(row, time=time).incidents
        assert {one.at for one in changes} <= {seq}
        incidents += changes
        if seq % 97 == 0:
            annotator = Annotator.from_bytes(annotator.to_bytes())
    assert incidents == list(whole.incidents)

    ends = [one for one in incidents if one.status == "ended"]
    assert len({one.id for one in ends}) == len(ends) > 10
    assert [e.incident for e in whole.events if e.alert] == [
        i.id for i in incidents if not i.ending
    ]
    sizes = Counter(e.incident for e in whole.events if e.action == "raised")
    for one in ends:
        raised = [e for e in whole.events if e.incident == one.id and e.action == "raised"]
        assert (raised[0].seq, raised[-1].seq, sizes[one.id]) == (one.id, one.last, one.outliers)
        assert one.worst.score == max(event.score for event in raised)


def test_callout_hands_each_incident_over_after_its_event():
    heard = []
    model = pickle.loads(pickle.dumps(CallOut(on_event=len, on_incident=len))).clone(
        {"on_event": heard.append, "on_incident": heard.append}
    )
    values = np.random.default_rng(0).uniform(size=600)
    values[500] = 50
    for value in values:
        model.learn_one({"x": value})
    assert [getattr(one, "status", "event") for one in heard] == ["event", "open", "ended"]
    assert isinstance(heard[1], Incident)


def test_peek_tells_what_a_series_has_learned_of_each_feature():
    times = clock(10, 10 * MINUTE)
    X = np.c_[traffic(times), level(len(times), 1, [4])]
    annotator, [afternoon] = Annotator(), during(clock(11, HOUR), 10, 16, 1)
    annotator.insert_many(X, times=times, columns="abcde")
    record = dict(zip("abcde", [750, 250, 250, 250, 250], strict=True))
    annotation = annotator.peek(record, times[0] + afternoon * HOUR)

    cycle, *flat = annotation.explanation.features
    assert (annotation.type, cycle.context, len(flat)) == (None, "at this hour", 4)
    assert [cycle.expected, flat[3].expected] == pytest.approx([750, 250], rel=0.03)
    for a, is_outlier in [(cycle.low + 1, False), (cycle.low - 30, True)]:
        assert (
            bool(annotator.peek(record | {"a": a}, times[0] + afternoon * HOUR).type) == is_outlier
        )


def test_peek_tells_the_normal_range_of_records():
    annotator, amounts = Annotator(), np.random.default_rng(0).uniform(10, 20, 500)
    annotator.insert_many([{"amount": amount, "unit": "kg"} for amount in amounts.tolist()])
    amount, unit = annotator.peek({"amount": 15, "unit": "kg"}).explanation.features
    assert (amount.value, amount.low, amount.high) == (15, amounts.min(), amounts.max())
    assert amount.expected == amounts[abs(amounts - 15).argmin()]
    assert (unit.value, unit.expected, unit.low) == ("kg", "kg", None)
