"""The summary of a run, from made-up news."""

import random
from collections import Counter

import pytest
from stream_callout.connectors._files.write import tally as tally_module
from stream_callout.connectors._files.write.tally import Tally
from stream_callout.connectors._records.models.outcome import Outcome
from stream_callout.connectors._report.fleet import Fleet

from stream_callout._events import Explanation, FeatureDifference
from tests.connectors.monitoring.events import news_of
from tests.connectors.report.outcomes import START, STEP, alarm, emission, outcome

HOSTS = {f"web-{n}": {"zone": "ab"[n >= 4], "os": "linux"} for n in range(10)}


def summary_of(*outcomes, fleet=None):
    tally = Tally(set)
    for one in outcomes:
        tally.add(one)
    return tally.summary(fleet or Fleet({}))


def outage(model, first, length, **fields):
    later = [emission("raised", "global", first + n, model=model) for n in range(1, length)]
    return outcome(emissions=[alarm(first, model=model, **fields), *later])


def ids(summary):
    return [[(m.incident.model, m.incident.id) for m in group.members] for group in summary.groups]


def test_worst_first_means_by_severity_and_then_by_size():
    blips = outage("a", 1, 1, score=10.0), outage("a", 50, 1, score=60.0)
    lasting, critical = outage("a", 100, 25), outage("a", 200, 1, severity="critical", score=2.0)
    assert ids(summary_of(*blips, lasting, critical)) == [[("a", n)] for n in (200, 50, 100, 1)]


def test_an_incident_that_is_cleared_after_its_end_comes_last_and_is_not_counted():
    cleared = outcome(emissions=[emission("cleared", "global", 1, incident=1)._replace(cause=99)])
    summary = summary_of(outage("default", 1, 1, severity="critical"), outage("b", 50, 2), cleared)
    assert [group.lead.ending for group in summary.groups] == [None, "cleared later"]
    assert (summary.incident_count, summary.alerts, summary.counts) == (1, 2, {"global": 2})


def test_a_silence_is_an_incident_and_no_outlier():
    first, second = (alarm(seq, pattern="silent") for seq in (0, 500))
    news = [
        news_of(first.event, "cleared", outliers=0, end=START + 5400),
        news_of(second.event, "stopped", outliers=0),
    ]
    summary = summary_of(Outcome([first, second], news=news))
    assert [group.length for group in summary.groups] == [["1 h 30 min"], ["to the end"]]
    assert (summary.incident_count, summary.counts) == (2, {})


@pytest.mark.parametrize(
    ("failing", "title"),
    [
        ([0, 1, 2, 3], "4 of 10 hosts, all with zone a"),
        ([0, 1, 2], "3 of 10 hosts, all with zone a (like 1 more)"),
        ([0, 1, 2, 3, 9], "5 of 10 hosts, 4 with zone a"),
        ([0, 9], "2 of 10 hosts"),
    ],
)
def test_models_that_fail_together_are_one_entry_with_what_only_they_share(failing, title):
    outages = [outage(f"web-{n}", 100 + n, 20) for n in failing]
    summary = summary_of(*outages, fleet=Fleet(HOSTS, ["host"]))
    [group] = summary.groups
    assert (group.title, summary.incident_count) == (title, 1)
    assert (group.start, group.length[1]) == (START + 100 * STEP, f"{20 * len(failing)} outliers")


@pytest.mark.parametrize(
    ("reason", "is_alike"),
    [
        ({"x0": 500}, True),
        ({"x0[t-1]": 500}, True),
        ({"errors": 500, "x0": 500}, True),
        ({"cpu": 500}, False),
        ({"x0": 1}, False),
        ({"x0": "timeout"}, False),
    ],
)
def test_only_like_incidents_are_grouped(reason, is_alike):
    features = tuple(FeatureDifference(name, value, 20.0, 0.5) for name, value in reason.items())
    other = outage("web-9", 100, 20, score=10.0, explanation=Explanation(0, 1.0, features))
    summary = summary_of(*(outage(f"web-{n}", 100, 20) for n in range(3)), other)
    assert [len(group) for group in ids(summary)] == ([4] if is_alike else [3, 1])


@pytest.mark.parametrize("metric", ["metric", "name", "_field"])
def test_in_a_long_table_a_metric_of_many_hosts_is_an_entry_and_so_is_a_host_s_all(metric):
    failing = ["a latency", "b latency", "c cpu", "d disk", "d memory"]
    traits = {name: dict(zip(["host", metric], name.split(), strict=True)) for name in failing}
    fleet = Fleet(traits, naming=["host", metric])
    groups = ids(summary_of(*(outage(name, 100, 20) for name in failing), fleet=fleet))
    assert sorted(sorted(model for model, _ in group) for group in groups) == [
        ["a latency", "b latency"],
        ["c cpu"],
        ["d disk", "d memory"],
    ]


def test_a_long_incident_swallows_neither_a_blip_nor_an_outage_of_others():
    outages = [outage("web-0", 0, 400), outage("web-1", 100, 1)]
    outages += [outage(f"web-{n}", 200, 10) for n in (2, 3)]
    assert [len(group) for group in ids(summary_of(*outages))] == [1, 2, 1]


def test_a_noisy_model_crowds_no_other_out(monkeypatch):
    monkeypatch.setattr(tally_module, "MOST_INCIDENTS", 3)
    noisy = [outage("noisy", seq, 1, severity="critical") for seq in range(0, 900, 100)]
    summary = summary_of(*noisy, outage("quiet", 950, 1))
    assert [("quiet", 950)] in ids(summary)
    assert (summary.incident_count, summary.unlisted) == (10, 7)


@pytest.mark.parametrize("seed", range(3))
def test_forgetting_what_cannot_change_alters_nothing(monkeypatch, seed):
    monkeypatch.setattr(tally_module, "_LEAST_TO_PRUNE", 50)
    monkeypatch.setattr(tally_module, "MOST_INCIDENTS", 20)
    rng, final, now = random.Random(seed), {}, 0
    forgetful = Tally(lambda: set(range(now - 30, now + 3)))
    mindful = Tally(lambda: set(range(now + 3)))
    for now in range(20, 20_000, 4):
        key = model, seq = rng.choice("ab"), now - rng.randrange(20)
        action = rng.choice(["retyped", "cleared"]) if key in final else "raised"
        final[key] = type_ = rng.choice(["global", "local", "collective"])
        alert = action == "raised" and rng.random() < 0.2
        one = emission(action, type_, seq, model=model, score=rng.random(), alert=alert)
        forgetful.add(outcome(emissions=[one]))
        mindful.add(outcome(emissions=[one]))
        if action == "cleared":
            del final[key]
    summary, whole = forgetful.summary(Fleet({})), mindful.summary(Fleet({}))
    assert summary.counts == Counter(final.values())
    assert (ids(summary), summary.incident_count) == (ids(whole), whole.incident_count)
    assert forgetful._held < 200
