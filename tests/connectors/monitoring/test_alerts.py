"""From the news of incidents to notices, on a made-up clock."""

import random

import pytest
from msgspec import structs
from stream_callout.connectors._monitoring import alerts as module
from stream_callout.connectors._monitoring.alerts import Alerts
from stream_callout.connectors._monitoring.content import MOST_TRAITS, Scope

from tests.connectors.monitoring.events import alarm, ended, grown, news_of, opened

ORDERS = Scope("orders")


@pytest.fixture
def alerts():
    return Alerts(ORDERS)


def told(alerts, now, *news, time=float("nan")):
    """Observe news, let it settle, and give the incident and ending of each notice but repeats."""
    alerts.observe(news, now, time)
    notices = alerts.due(now + module.SETTLE_SECONDS)
    return [(int(one.content.labels["incident"]), one.ending) for one in notices if not one.repeat]


def going_on(seq, **fields):
    return news_of(alarm(seq), **fields)


def silent(seq, **fields):
    return opened(seq, pattern="silent", severity="critical", **fields)


def test_a_burst_is_one_collective_alert_even_across_commits(alerts):
    alerts.observe([opened(100)], 0)
    assert alerts.due(0.25) == []
    alerts.observe([grown(100, 20)], 0.5)
    [notice] = alerts.due(1)
    labels = notice.content.labels
    assert (labels["type"], labels["cluster"], notice.ending) == ("collective", "100", None)


def test_labels_stay_as_they_were_told_while_the_words_follow(alerts):
    alerts.observe([opened(100)], 0)
    [first] = alerts.due(1)
    alerts.observe([grown(100, 20)], 30)
    [repeat] = alerts.due(61)
    assert (repeat.repeat, repeat.content.labels) == (True, first.content.labels)
    assert repeat.content.description.endswith("collective, with 20 outliers.")


@pytest.mark.parametrize("ending", ["calm", "cleared", "absorbed", "displaced"])
def test_an_alert_resolves_with_its_incident_and_no_other(alerts, ending):
    told(alerts, 0, opened(10), opened(100), opened(100, model="other"))
    assert told(alerts, 90, ended(100, ending)) == [(100, ending)]
    assert len(alerts) == 2


def test_an_incident_that_ends_at_once_is_still_told(alerts):
    assert told(alerts, 0, opened(100), ended(100, "cleared")) == [(100, None), (100, "cleared")]


def test_a_short_incident_fires_long_enough_for_alertmanager_to_notice(alerts):
    told(alerts, 0, opened(100))
    alerts.observe([ended(100)], 5)
    [resolved] = alerts.due(5)
    assert (resolved.ending, resolved.made_at, resolved.ends_at) == ("calm", 5, 60)
    [again] = alerts.due(60)
    assert (again.repeat, again.ends_at) == (True, 60)


@pytest.mark.parametrize("pace", ["step", "pause"])
def test_slow_records_keep_an_alert_firing_until_they_stop(alerts, pace):
    told(alerts, 0, news_of(alarm(100), alert=alarm(100), **{pace: 600}))
    for now in range(600, 6001, 600):
        assert told(alerts, now - 2) == []
        assert told(alerts, now, going_on(100, **{pace: 600})) == []
    assert told(alerts, 6000 + 5 * 600) == [(100, "calm")]


def test_an_alert_that_lapsed_fires_again_only_for_another_outlier(alerts):
    told(alerts, 0, opened(100))
    assert told(alerts, 300) == [(100, "calm")]
    assert told(alerts, 400, going_on(100)) == []
    assert told(alerts, 410, going_on(100, has_grown=True)) == [(100, None)]


def test_an_explicit_time_counts_from_the_last_outlier():
    alerts = Alerts(ORDERS, resolve_after=100)
    told(alerts, 0, opened(100, step=3600))
    assert told(alerts, 90, going_on(100, has_grown=True)) == []
    assert told(alerts, 180, going_on(100)) == []
    assert told(alerts, 190) == [(100, "calm")]


@pytest.mark.parametrize("was", ["warning", "critical"])
def test_an_incident_that_gets_worse_gives_way_to_a_new_alert(alerts, was):
    told(alerts, 0, opened(100, severity=was))
    alerts.observe([opened(101, first=100, severity="critical")] * 2, 10)  # As a replay may.

    milder, worse = alerts.due(11)

    assert (milder.content.labels["severity"], milder.ending) == (was, "worsened")
    assert (worse.content.labels["worsened_by"], worse.ending) == ("101", None)
    assert told(alerts, 20, ended(100, "cleared")) == [(100, "cleared")]


def test_a_silence_fires_until_its_series_returns_or_is_retired(alerts):
    told(alerts, 0, silent(100), silent(200, model="retired"))
    repeat, _ = alerts.due(86_400)
    assert repeat.ends_at < 86_400 + 600  # Should the worker never come back.
    assert told(alerts, 86_410, ended(100, "cleared", pattern="silent")) == [(100, "cleared")]
    assert told(alerts, module.LONGEST_SILENCE_SECONDS) == [(200, "expired")]


def test_only_an_incident_that_lasts_until_alert_from_pages():
    alerts = Alerts(ORDERS, alert_from=1000)
    assert told(alerts, 0, opened(10, time=10), ended(10, time=20), opened(90, time=990)) == []
    assert (len(alerts), told(alerts, 2, going_on(90, time=990), time=1010)) == (0, [])
    assert told(alerts, 4, ended(90, time=1020)) == [(90, None), (90, "calm")]


def test_a_silence_from_before_alert_from_pages_if_it_lasts_and_is_recent():
    alerts = Alerts(ORDERS, alert_from=1e7)
    assert told(alerts, 0, silent(1, time=0), silent(2, time=1e7 - 60), time=1e7 - 1) == []
    assert told(alerts, 2, time=1e7) == [(2, None)]


def test_traits_become_a_few_labels_with_safe_names(alerts):
    traits = {"tags.zone": "eu", "Severity": "x", "__name__": "y", "1 é": "z"}
    alerts.observe(
        [opened(1, traits=traits), opened(2, traits=dict.fromkeys("abcdefghijk", "v"))], 0
    )
    few, many = (notice.content.labels for notice in alerts.due(1))
    assert few.items() >= {"zone": "eu", "field_severity": "x", "name": "y", "field_1": "z"}.items()
    assert few["severity"] == "warning"
    assert list(many.values()).count("v") == MOST_TRAITS


def test_a_firing_alert_is_repeated_before_it_lapses(alerts):
    alerts.observe([opened(0)], 0)
    [notice] = alerts.due(1)
    for now in range(2, 3000):
        alerts.observe([going_on(0)] * (now % 299 == 0), now)
        assert now < notice.ends_at
        [notice] = alerts.due(now) or [notice]
    assert notice.repeat


def test_stopping_tells_of_new_alerts_and_leaves_them_their_time(alerts):
    alerts.observe([opened(100)], 0)
    firing, stopped = alerts.stop(0)
    assert (firing.ending, stopped.ending, stopped.ends_at) == (None, "stopped", 300)


def test_the_oldest_alert_makes_room(alerts, monkeypatch):
    monkeypatch.setattr(module, "MAX_OPEN_ALERTS", 2)
    told(alerts, 0, opened(100), opened(200))
    assert told(alerts, 5, opened(300)) == [(100, "displaced"), (300, None)]


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_each_alert_fires_once_resolves_once_and_leaves_nothing(monkeypatch, seed):
    monkeypatch.setattr(module, "MAX_OPEN_ALERTS", 5)
    rng, alerts = random.Random(seed), Alerts(ORDERS, alert_from=100)
    notices, now = [], 0.0
    for at in range(500):
        now += rng.expovariate(1 / rng.choice([0.1, 30]))
        worst = alarm(at, time=at, model=rng.choice("ab"))
        change = rng.choice([{"alert": worst}, {"has_grown": True}, {}, {"ending": "calm"}])
        alerts.observe([news_of(worst, first=rng.randrange(6), **change)], now, at)
        notices += alerts.due(now)

    firing, to_repeat = set(), []
    for notice in notices + alerts.due(now + 300):
        assert notice.starts_at <= notice.ends_at
        if notice.repeat and notice.ending:  # An end that lay ahead is told again as it comes.
            assert notice.identity not in firing
            assert notice in to_repeat
            to_repeat.remove(notice)
            continue
        assert (notice.identity in firing) == bool(notice.repeat or notice.ending)
        (firing.remove if notice.ending else firing.add)(notice.identity)
        if notice.ending and notice.ends_at > notice.made_at:
            to_repeat.append(structs.replace(notice, repeat=True))
    assert notices
    assert set(alerts.take_changes().values()) == {None}
    assert not firing
    assert not any(value for value in vars(alerts).values() if isinstance(value, dict | list))
