import random

import pytest
from stream_callout.connectors._monitoring import alerts as module
from stream_callout.connectors._monitoring.alerts import Alerts

from tests.connectors.monitoring.events import alarm, burst, event, member, silence


@pytest.fixture
def alerts():
    return Alerts(resolve_after=300, cooldown=32, stream="orders")


def news(alerts, now, *events):
    """Observe events, let them settle, and give (type, seq, ending) of each notice but repeats."""
    for one in events:
        alerts.observe(one, now)
    return [
        (notice.subject.type, notice.subject.seq, notice.ending)
        for notice in alerts.due(now + module.SETTLE_SECONDS)
        if not notice.repeat
    ]


def test_only_events_marked_alert_fire(alerts):
    assert news(alerts, 0, event("raised", "local", 5)) == []
    assert news(alerts, 2, alarm(100)) == [("global", 100, None)]


def test_a_burst_is_one_collective_alert_even_across_commits(alerts):
    first, *rest = burst(100, 20)
    alerts.observe(first, 0)
    assert alerts.due(0.25) == []
    for one in rest:
        alerts.observe(one, 0.5)
    [notice] = alerts.due(1)
    assert (notice.subject.type, notice.cluster_size, notice.ending) == ("collective", 20, None)


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_slow_micro_cluster_merges_the_alerts_of_its_members(alerts, newest_first):
    assert news(alerts, 0, alarm(100)) == [("global", 100, None)]
    assert news(alerts, 10, alarm(200)) == [("global", 200, None)]
    formation = [
        member("retyped", 100, 100, 3, at=300),
        member("retyped", 200, 100, 3, at=300),
        member("raised", 300, 100, 3, alert=True),
    ]
    assert news(alerts, 20, *(formation[::-1] if newest_first else formation))[2:] == [
        ("collective", 100, None)
    ]
    assert len(alerts) == 1


def test_a_cleared_record_resolves_its_alert(alerts):
    news(alerts, 0, alarm(100))
    assert news(alerts, 5, event("cleared", "global", 7)) == []
    assert news(alerts, 9, event("cleared", "global", 100)) == [("global", 100, "cleared")]


def test_an_alert_cleared_at_once_is_still_told(alerts):
    assert news(alerts, 0, alarm(100), event("cleared", "global", 100)) == [
        ("global", 100, None),
        ("global", 100, "cleared"),
    ]


def test_a_collective_alert_outlives_its_first_record_and_follows_its_last(alerts):
    news(alerts, 0, *burst(100, 4))
    assert news(alerts, 5, member("cleared", 100, 100, 3)) == []
    breaking_up = [
        member("cleared", 101, 100, 2),
        event("retyped", "global", 102),
        event("retyped", "global", 103),
    ]
    assert news(alerts, 9, *breaking_up) == [("collective", 100, "retyped"), ("global", 103, None)]


def test_an_alert_resolves_once_calm(alerts):
    news(alerts, 0, alarm(100))
    assert news(alerts, 200, event("raised", "global", 132)) == []  # The same incident.
    assert news(alerts, 490, event("raised", "local", 165)) == []  # No part of it.
    assert news(alerts, 500) == [("global", 100, "calm")]


def test_a_new_member_prolongs_a_collective_alert_however_late(alerts):
    news(alerts, 0, *burst(100, 3))
    news(alerts, 200, member("raised", 2000, 100, 4))
    assert news(alerts, 490) == []
    assert news(alerts, 500) == [("collective", 100, "calm")]


def test_an_absorbed_alert_resolves_but_not_before_it_can_be_noticed(alerts):
    news(alerts, 0, *burst(100, 5), member("absorbed", 104, 100, 5))
    assert news(alerts, 30, event("raised", "local", 110)) == []
    assert news(alerts, 60) == [("collective", 100, "absorbed")]


def test_absorbing_an_incident_resolves_its_alert_and_no_other(alerts):
    news(alerts, 0, alarm(10), alarm(100), event("raised", "global", 101))
    assert news(alerts, 90, event("absorbed", "global", 101)) == [("global", 100, "absorbed")]


@pytest.mark.parametrize("was", ["warning", "critical"])
def test_a_micro_cluster_that_gets_worse_alerts_again_and_keeps_its_members(alerts, was):
    first = member("raised", 100, 100, 3, alert=True, severity=was)
    news(alerts, 0, first)
    alerts.observe(member("raised", 101, 100, 4, alert=True, severity="critical"), 10)

    milder, worse = alerts.due(11)

    assert (milder.grade, milder.ending) == ((was, None, None), "worsened")
    assert (worse.grade, worse.ending) == (("critical", None, 101), None)
    assert news(alerts, 20, member("cleared", 101, 100, 4)) == []
    assert news(alerts, 30, member("cleared", 100, 100, 3)) == [("collective", 100, "cleared")]


def test_a_late_member_that_is_no_worse_does_not_alert_again(alerts):
    news(alerts, 0, *burst(100, 3))
    assert news(alerts, 50, member("raised", 900, 100, 4, alert=True, severity="warning")) == []


def test_a_micro_cluster_has_the_severity_of_the_worst_alert_that_it_replaces(alerts):
    news(alerts, 0, alarm(100, severity="warning"), alarm(200, severity="critical", pattern="run"))
    for seq in (100, 200):
        alerts.observe(member("retyped", seq, 100, 3, at=300), 10)

    *_, merged = alerts.due(11)

    assert (merged.subject.type, merged.grade) == ("collective", ("critical", "run", None))


def test_a_silence_fires_until_its_series_returns_whatever_its_last_record_was(alerts):
    news(alerts, 0, alarm(100), silence("raised", 100))
    assert news(alerts, 10, event("cleared", "global", 100)) == [("global", 100, "cleared")]

    [repeat] = alerts.due(86_400)
    assert (repeat.grade.pattern, repeat.ending) == ("silent", None)
    assert repeat.ends_at < 86_400 + 600  # Should the worker never come back.
    assert news(alerts, 86_410, silence("cleared", 100)) == [("global", 100, "cleared")]


def test_the_silence_of_a_retired_series_expires(alerts):
    news(alerts, 0, silence("raised", 100))
    assert news(alerts, module.LONGEST_SILENCE_SECONDS) == [("global", 100, "expired")]


def test_models_do_not_share_alerts(alerts):
    news(alerts, 0, alarm(100), alarm(100, model="other"))
    news(alerts, 5, event("cleared", "global", 100))
    assert len(alerts) == 1


def test_a_firing_alert_is_repeated_before_it_lapses(alerts):
    alerts.observe(alarm(0), 0)
    [told] = alerts.due(1)
    for now in range(2, 3000):
        if now % 299 == 0:
            alerts.observe(event("raised", "global", now // 299), now)
        assert now < told.ends_at
        [told] = alerts.due(now) or [told]
    assert told.repeat


def test_stopping_tells_of_new_alerts_and_leaves_them_their_time(alerts):
    alerts.observe(alarm(100), 0)
    firing, stopped = alerts.stop(0.1)
    assert (firing.ending, stopped.ending, stopped.ends_at) == (None, "stopped", 300)


def test_the_oldest_alert_makes_room(alerts, monkeypatch):
    monkeypatch.setattr(module, "MAX_OPEN_ALERTS", 2)
    news(alerts, 0, alarm(100), alarm(200))
    assert news(alerts, 5, alarm(300)) == [("global", 100, "displaced"), ("global", 300, None)]


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_each_alert_fires_once_resolves_once_and_leaves_nothing(
    alerts, monkeypatch, seed
):
    monkeypatch.setattr(module, "MAX_OPEN_ALERTS", 5)
    monkeypatch.setattr(module, "MAX_MEMBERS", 3)
    rng = random.Random(seed)
    notices, now = [], 0.0
    for at in range(500):
        now += rng.expovariate(1 / rng.choice([0.1, 30]))
        [action] = rng.choices(["raised", "retyped", "cleared", "absorbed"], [8, 8, 3, 1])
        fields = {"at": at, "alert": rng.random() < 0.3, "model": rng.choice("ab")}
        fields["severity"] = rng.choice(["warning", "critical"]) if fields["alert"] else None
        seq = rng.randrange(12)
        lone = event(action, rng.choice(["global", "local"]), seq, **fields)
        alerts.observe(rng.choice([lone, member(action, seq, seq % 2, 3, **fields)]), now)
        notices += alerts.due(now)

    firing = set()
    for notice in notices + alerts.due(now + 300):
        assert notice.starts_at <= notice.ends_at
        assert (notice.subject in firing) == bool(notice.repeat or notice.ending)
        (firing.remove if notice.ending else firing.add)(notice.subject)
    assert notices
    assert set(alerts.take_changes().values()) == {None}
    assert not firing
    assert not any(value for value in vars(alerts).values() if isinstance(value, dict | list))
