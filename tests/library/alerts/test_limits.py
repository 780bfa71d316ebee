"""Hard limits: a value beyond one is raised and alerts, whatever was learned."""

import numpy as np
import pytest

from stream_callout import Annotator, CallOut, RecordError, rank
from stream_callout._hosting import HostedAnnotator
from tests.library.metrics import DAY, MINUTE, MONDAY

both_judges = pytest.mark.parametrize("is_series", [False, True], ids=["records", "series"])
STEP = 10 * MINUTE


def steady(*levels, rows=1000, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (rows, len(levels))) + levels


def times_of(X, is_series):
    return MONDAY + STEP * np.arange(len(X)) if is_series else None


def run(X, is_series, **settings):
    names = ["disk", "cpu", "queue"][: X.shape[1]]
    return Annotator(**settings).insert_many(X, times=times_of(X, is_series), columns=names)


def alerts(result):
    return [(e.seq, e.explanation.features[0].feature) for e in result.events if e.alert]


def raised(result):
    return [event.seq for event in result.events if event.action == "raised"]


@both_judges
def test_a_slow_rise_alerts_when_it_crosses_the_limit_whatever_other_rules_say(is_series):
    X = np.linspace(90, 96, 1500)[:, None]
    beyond = np.flatnonzero(X > 95).tolist()
    muting = {"min_change": "50%", "direction": "down", "sensitivity": 0.01}
    assert alerts(run(X, is_series, **muting)) == []

    result = run(X, is_series, above=95, **muting)

    assert alerts(result) == [(beyond[0], "disk")]
    assert raised(result)[-len(beyond) :] == beyond
    [incident] = result.incidents
    assert (incident.status, incident.severity) == ("open", "critical")
    assert str(incident.worst.explanation.features[0]) == "disk is 95.003, above its limit of 95"
    assert {event.incident for event in result.events if event.seq in beyond} == {incident.id}
    assert result.scores[beyond].min() > np.median(result.scores[200:])


@both_judges
@pytest.mark.parametrize("row", [0, 1, 5, 40, 127, 128])
@pytest.mark.parametrize("value", [8.9, -1e6])
def test_a_breach_in_the_warm_up_alerts_at_once_and_only_once(is_series, row, value):
    X = steady(10, rows=400)
    X[row] = value
    result = run(X, is_series, below={"disk": 9})
    [alert] = [event for event in result.events if event.alert]
    assert (alert.seq, alert.at, raised(result)) == (row, row, [row])
    assert result.to_frame()["reason"][row].startswith(
        f"disk is {value:,.9g}, below its limit of 9"
    )
    assert [incident.ending for incident in result.incidents] == [None, "calm"]


@both_judges
@pytest.mark.parametrize("start", [0, 1000])
def test_a_breach_that_lasts_is_never_absorbed_and_its_end_pages_nobody(is_series, start):
    X = steady(60, rows=3500)
    X[start:3000] += 37
    assert not start or "absorbed" in [one.ending for one in run(X, is_series).incidents]

    result = run(X, is_series, above=95)

    assert {event.action for event in result.events if event.seq < 3000} <= {"raised", "retyped"}
    assert [seq for seq in raised(result) if seq < 3000] == list(range(start, 3000))
    opened, ended = (one for one in result.incidents if one.id == start)
    assert (opened.at, ended.ending, ended.last >= 2999) == (start, "calm", True)
    # A fall to a level that was never seen may be an outage.
    assert alerts(result) == [(start, "disk")] + [(3000, "disk")] * (not start)


@both_judges
def test_a_full_disk_hides_no_outlier_and_no_other_limit(is_series):
    X = steady(97, 30, 5, rows=2000)
    X[[1000, 1400], 1], X[[1200, 1800], 2] = (90, 600), 6.1
    result = run(X, is_series, above={"disk": 95, "queue": 6})
    expected = [(0, "disk"), (1000, "cpu"), (1200, "queue"), (1400, "cpu"), (1800, "queue")]
    assert alerts(result) == expected
    assert [one.id for one in result.incidents if one.ending] == [1000, 1200, 1400, 1800]


@both_judges
def test_an_incident_that_crosses_a_limit_gets_worse(is_series):
    X = steady(60)
    X[900:905], X[905:] = 94, 95.5
    result = run(X, is_series, above=95)
    assert alerts(result) == [(900, "disk"), (905, "disk")]
    assert [(one.id, one.ending) for one in result.incidents] == [(900, None)] * 2
    assert "above its limit" in str(result.incidents[-1].worst.explanation)


@both_judges
def test_what_else_a_value_does_at_or_beyond_its_limit_pages_nobody_again(is_series):
    X = steady(60, rows=1500)
    X[:1300] += 37 * (np.arange(1300) >= 100)[:, None]
    X[1200:1210], X[1300:1400] = 500, 94
    result = run(X, is_series, above=95)
    assert [seq for seq, _ in alerts(result)] == [100]
    assert result.incidents[-1].ending == "calm"


@both_judges
def test_a_value_that_flickers_at_its_limit_is_one_incident(is_series):
    result = run(steady(95), is_series, above=95)
    assert len(alerts(result)) == 1 < len(raised(result))


def test_min_records_and_maintenance_hold_for_limits():
    X = steady(60)
    X[[300, 600, 601, 602, 800, 801, 802]] = 61.1
    planned = [(MONDAY + 790 * STEP, MONDAY + 790 * STEP + DAY)]
    result = run(X, True, above=61, min_records=3, maintenance=planned)
    assert alerts(result) == [(602, "disk")]
    assert raised(result) == np.flatnonzero(X > 61).tolist()
    assert result.events[-1].time == MONDAY + 802 * STEP


@both_judges
@pytest.mark.parametrize("seed", range(4))
def test_limits_change_no_other_verdict_and_depend_on_no_batch(is_series, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(900, 3))
    for start in rng.integers(900, size=12):
        X[start : start + rng.choice([1, 5, 150]), rng.integers(3)] += rng.normal(0, 9)
    settings = {"window": 256, "above": 2.5, "below": {1: -3}, "min_records": 1 + seed % 2}
    is_beyond, times = (X > 2.5).any(axis=1) | (X[:, 1] < -3), times_of(X, is_series)
    whole = Annotator(**settings).insert_many(X, times=times)
    free = Annotator(256).insert_many(X, times=times)

    def verdicts(result):
        return [(e.seq, e.action, e.type, e.score) for e in result.events if not is_beyond[e.seq]]

    assert verdicts(whole) == verdicts(free)
    assert [seq for seq in raised(whole) if is_beyond[seq]] == np.flatnonzero(is_beyond).tolist()
    assert len(alerts(whole)) == sum(not one.ending for one in whole.incidents)
    model, singly = Annotator(**settings), []
    for row, x in enumerate(X):
        singly.append(model.insert(x, time=times[row] if is_series else None))
        model = model if row % 61 else Annotator.from_bytes(model.to_bytes())
    assert tuple(event for one in singly for event in one.events) == whole.events
    assert tuple(news for one in singly for news in one.incidents) == whole.incidents


def test_a_breach_can_be_peeked_at_ranked_and_deleted():
    model = Annotator(above=96)
    model.insert_many(steady(95))
    peeked, annotation = model.peek([96.01]), model.insert([96.01], id="full")
    assert (peeked.type, peeked.score) == ("global", annotation.score)
    assert str(peeked.explanation).startswith("feature 0 is 96.01, above its limit of 96")
    assert (model.peek([96]).type, model.rankings().overall[0]) == (None, "full")
    changes = model.delete("full")
    assert [(event.action, event.type) for event in changes] == [("cleared", "global")]
    assert [incident.ending for incident in changes.incidents] == ["cleared"]


def test_a_mark_ends_the_incident_and_only_the_next_breach_alerts_again():
    model = Annotator(above=95)
    model.insert_many(steady(97))
    assert [incident.ending for incident in model.mark_normal(999).incidents] == ["cleared"]
    assert alerts(model.insert_many(steady(97))) == []
    model.insert_many(steady(93))
    assert alerts(model.insert_many([[96]])) == [(3000, 0)]


def test_a_mark_before_the_alert_leaves_later_breaches_to_alert():
    model = Annotator(above=95, min_records=3)
    model.insert_many([*steady(60), [500]])
    model.mark_normal(1000)
    result = model.insert_many([[900]] * 3)
    [alert], [incident] = [event for event in result.events if event.alert], result.incidents
    assert (alert.incident, incident.ending) == (incident.id, None)


@pytest.mark.parametrize("start", [0, 999])
def test_a_series_that_stops_in_a_breach_has_a_silence_of_its_own(start):
    X, model = steady(60), HostedAnnotator(above=61)
    X[start:] = 61.01
    [breach] = model.insert_many(X, times=times_of(X, True)).incidents
    [silence] = model.fall_silent(MONDAY + 1100 * STEP).incidents
    assert (breach.id, silence.id) == (start, 998 if start else 999)


def test_what_is_missing_or_is_a_category_breaks_no_general_limit():
    rows = [{"disk": x, "cpu": y, "zone": "a", "up": True} for x, y in steady(60, 30).tolist()]
    model = Annotator(above=1000, below={"*": 5, "cpu": 40})
    model.insert_many(rows)
    assert model.insert({"disk": 60, "zone": "a", "up": True}).events == ()


def test_a_shingle_is_held_to_a_limit_by_its_newest_value():
    X = steady(60)
    X[500] = 61.01
    assert raised(run(X, False, above=61, shingle=4)) == [500]


def test_river_and_rank_take_limits():
    X, events = steady(60, 30), []
    X[700], X[800, 0] = (900, 30), np.nan
    beyond = np.flatnonzero(X[:, 0] > 60.98).tolist()
    model = CallOut(above={0: 60.98}, on_event=events.append).clone()
    for x in X:
        model.learn_one(x)
    ranked = rank(X, above={0: 60.98})
    assert [event.seq for event in events] == [event.seq for event in ranked.events] == beyond
    assert (ranked.overall[0], sorted(ranked.overall[: len(beyond)])) == (700, beyond)
    assert [row for row, kind in enumerate(ranked.types) if kind] == beyond
    assert all("above its limit of 60.98" in str(event.explanation) for event in ranked.events)
    assert [event.seq for event in rank([[1], [9]], above=5).events] == [1]
    assert rank([], above=5).events == ()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"above": "95%"}, "above must be a number in the feature's own unit"),
        ({"below": float("nan")}, "below must be a number"),
        ({"above": {"disk": 10}, "below": 90}, "every value of 'disk' is below 90 or above 10"),
        ({"above": 3, "metric": lambda a, b: 0}, "has no values to hold to a limit"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Annotator(**settings)


@pytest.mark.parametrize(
    ("above", "broken"),
    [
        ({"used": 1}, ["fields.used"]),
        ({"latency": 1}, ["latency"]),
        ({"read.time": 1}, ["io.read.time"]),
        ({"fields.used": 9, "used": 1}, []),
    ],
)
def test_a_feature_may_be_named_by_the_end_of_its_path(above, broken):
    names = "fields.used", "unused", "latency", "db.latency", "io.read.time", "io.write.time"
    why = Annotator(above=above).insert(dict.fromkeys(names, 5)).explanation
    assert [one.feature for one in (why.features if why else ())] == broken


@pytest.mark.parametrize(
    "settings", [{"above": {"time": 1}}, {"direction": {"time": "up"}}, {"categories": ["time"]}]
)
def test_an_ambiguous_name_is_refused(settings):
    with pytest.raises(RecordError, match=r"may be 'read\.time' or 'write\.time'"):
        Annotator(**settings).insert({"read.time": 1, "write.time": 2})
