"""A series that stops while others go on alerts once. Nothing else is silence."""

import random
from functools import partial

import pytest
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

LOCATE = partial(KafkaSource, "metrics", 0)
START = 1_700_000_040


def series(host, minutes, *, shift=0.0, jitter=0.0):
    """Each record with the minute in which it arrives."""
    rng = random.Random(host)
    times = [minute + jitter * rng.random() for minute in minutes]
    return [(t, {"host": host, "ts": START + 60 * (t + shift), "v": rng.random()}) for t in times]


def merged(*several, block=None):
    """In order of arrival, or with each series' records in blocks of so many minutes."""
    timed = [pair for one in several for pair in one]
    return [r for _, r in sorted(timed, key=lambda pair: pair[0] // block if block else pair[0])]


def silences(records, size=10_000, *, restores=False):
    pipeline, emissions = Pipeline(Settings(FieldSettings(model_per="host")), LOCATE), []
    for start in range(0, len(records), size):
        part = records[start : start + size]
        emissions += pipeline.process(Batch(part, range(start, start + len(part)))).emissions
        if restores:
            pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    emissions += pipeline.flush().emissions
    return [emission for emission in emissions if emission.event.pattern == "silent"]


def without(*gaps, end=600):
    return [minute for minute in range(end) if not any(minute in gap for gap in gaps)]


WHOLE = range(600)
OUTAGES = (range(300, 340), range(450, 490))
OTHERS = {
    "one other": [series("b", WHOLE)],
    "several, with jitter": [series(host, WHOLE, jitter=0.2) for host in "bcd"],
    "a quicker one": [series("b", [tick / 6 for tick in range(3600)])],
    "one whose clock is a year ahead": [series("b", WHOLE, shift=525_600)],
    "one whose clock is behind": [series("b", WHOLE, shift=-90)],
}


@pytest.mark.parametrize("others", OTHERS)
def test_each_stop_alerts_once_and_resolves_on_return(others):
    records = merged(series("a", without(*OUTAGES)), *OTHERS[others])
    arrivals = {(r["ts"] - START) // 60: at for at, r in enumerate(records) if r["host"] == "a"}
    found = silences(records)
    assert [(e.model, e.action, e.alert) for e, _, _ in found] == [
        ("a", "raised", True),
        ("a", "cleared", False),
    ] * 2
    for outage, raised, cleared in zip(OUTAGES, found[::2], found[1::2], strict=True):
        last, back = arrivals[outage.start - 1], arrivals[outage.stop]
        assert raised.place == last < raised.cause < last + (back - last) / 2
        assert cleared.cause == back


def test_batches_and_restarts_change_nothing():
    records = merged(series("a", without(*OUTAGES)), series("b", range(520)), series("c", WHOLE))
    whole = silences(records)
    assert [event.model for event, _, _ in whole if event.alert] == ["a", "a", "b"]
    assert silences(records, 1) == silences(records, 37, restores=True) == whole


def irregular(host):
    rng = random.Random(host)
    return series(host, sorted(rng.uniform(0, 600) for _ in range(400)))


PAUSED = without(range(300, 500))
LONGER = range(900)
NO_SILENCE = {
    "the end": merged(series("a", WHOLE), series("b", range(601))),
    "one after another": merged(series("a", WHOLE)) + merged(series("b", LONGER)),
    "one takes over": merged(series("a", range(300)), series("b", range(300, 600))),
    "host after host": merged(series("a1", WHOLE), series("a2", WHOLE))
    + merged(series("b1", LONGER), series("b2", LONGER)),
    "a pause of the whole input": merged(*(series(host, PAUSED, jitter=0.2) for host in "abc")),
    "a pause, with a slow series": merged(
        series("a", [m for m in PAUSED if m % 10 == 5]), series("b", PAUSED), series("c", PAUSED)
    ),
    "a missed record": merged(series("a", without([300])), series("b", WHOLE)),
    "small blocks": merged(*(series(host, WHOLE) for host in "abc"), block=20),
    "large blocks": merged(*(series(host, LONGER) for host in "abc"), block=200),
    "a record from the future": merged(
        series("a", WHOLE), series("b", WHOLE), series("b", [300.5], shift=10**6)
    ),
    "irregular times": merged(irregular("a"), irregular("b"), series("c", WHOLE)),
    "newest first": merged(series("a", WHOLE), series("b", range(300)))[::-1],
}


@pytest.mark.parametrize("case", NO_SILENCE)
def test_what_is_no_silence(case):
    assert silences(NO_SILENCE[case]) == []
