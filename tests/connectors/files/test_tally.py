"""Incidents and counts, from made-up events."""

import random
from collections import Counter

import pytest
from stream_callout.connectors._files import tally as tally_module
from stream_callout.connectors._files.tally import Tally

from tests.connectors.report.outcomes import COOLDOWN, START, alarm, emission


def summary_of(*emissions):
    tally = Tally(COOLDOWN, set)
    tally.add(emissions)
    return tally.summary()


def extents(summary):
    return [(i.model, i.first.event.seq, i.last.event.seq) for i in summary.incidents]


def outlier(seq, **fields):
    return emission("raised", "global", seq, **fields)


def test_an_incident_ends_after_the_cooldown_and_holds_one_models_outliers():
    summary = summary_of(alarm(10), outlier(12, model="other"), outlier(16), outlier(23))
    assert extents(summary) == [("default", 10, 16)]
    assert summary.incidents[0].length == ["6 min", "2 outliers"]
    assert summary.counts == {"global": 4}


def test_a_second_alert_makes_an_incident_worse_and_no_new_one():
    summary = summary_of(alarm(1, score=99.0), alarm(50), alarm(52, "critical"))
    assert extents(summary) == [("default", 50, 52), ("default", 1, 1)]
    assert (summary.incident_count, summary.alerts) == (2, 3)


def test_an_incident_begins_with_the_outliers_that_led_up_to_its_alert():
    assert extents(summary_of(outlier(5), outlier(8), outlier(9), alarm(10))) == [
        ("default", 8, 10)
    ]


def test_a_late_alert_about_an_old_record_does_not_cut_an_incident_short():
    summary = summary_of(alarm(100, score=20.0), alarm(10, at=101), outlier(102))
    assert extents(summary) == [("default", 100, 102), ("default", 10, 10)]


def test_an_incident_says_how_it_ended_and_comes_last_if_it_was_cleared():
    cleared = [alarm(1, "critical"), emission("cleared", "global", 1)]
    absorbed = [alarm(50), emission("absorbed", "collective", 50)]
    endings = [incident.ending for incident in summary_of(*cleared, *absorbed).incidents]
    assert endings == ["became the new normal", "cleared later"]


def test_a_change_stays_the_new_normal_until_it_alerts_again():
    absorbed = [alarm(50), emission("absorbed", "collective", 50), outlier(51)]
    assert summary_of(*absorbed).incidents[0].ending == "became the new normal"
    assert summary_of(*absorbed, alarm(52, "critical")).incidents[0].ending is None


def test_a_lasting_incident_is_worse_than_a_somewhat_higher_blip():
    lasting = [alarm(100, score=4.0), *(outlier(seq, score=4.0) for seq in range(101, 125))]
    summary = summary_of(alarm(1, score=10.0), alarm(50, score=30.0), *lasting)
    assert [incident.first.event.seq for incident in summary.incidents] == [50, 100, 1]


def test_a_silence_is_an_incident_and_no_outlier():
    back = emission("cleared", "global", 0, pattern="silent", time=START + 5400)
    summary = summary_of(alarm(0, pattern="silent"), back, alarm(9, pattern="silent"))
    assert [incident.length for incident in summary.incidents] == [["1 h 30 min"], ["to the end"]]
    assert not summary.counts


@pytest.mark.parametrize("seed", range(3))
def test_forgetting_what_cannot_change_alters_nothing(monkeypatch, seed):
    monkeypatch.setattr(tally_module, "_LEAST_TO_PRUNE", 50)
    monkeypatch.setattr(tally_module, "MOST_INCIDENTS", 20)
    rng, final, now = random.Random(seed), {}, 0
    forgetful = Tally(COOLDOWN, lambda: set(range(now - 30, now + 3)))
    mindful = Tally(COOLDOWN, lambda: set(range(now + 3)))
    for now in range(20, 20_000, 4):
        key = model, seq = rng.choice("ab"), now - rng.randrange(20)
        action = rng.choice(["retyped", "cleared"]) if key in final else "raised"
        final[key] = type_ = rng.choice(["global", "local", "collective"])
        alert = action == "raised" and rng.random() < 0.2
        one = emission(action, type_, seq, model=model, score=rng.random(), alert=alert)
        forgetful.add([one])
        mindful.add([one])
        if action == "cleared":
            del final[key]
    assert forgetful.summary().counts == Counter(final.values())
    assert extents(forgetful.summary()) == extents(mindful.summary())
    assert len(forgetful._outliers) + len(forgetful._incidents) < 200
