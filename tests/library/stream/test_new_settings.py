"""A model goes on under other settings, without a fresh start."""

import pytest

from stream_callout._hosting import HostedAnnotator
from stream_callout._settings import Settings
from stream_callout._snapshot.checks import check_stream
from stream_callout._tree.invariants import check_tree
from tests.library.metrics import (
    HOUR,
    MINUTE,
    alerts_in,
    assert_told,
    clock,
    during,
    feed,
    level,
    traffic,
    within,
)
from tests.library.streams import story


def trained(n=1500, **settings):
    annotator = HostedAnnotator(**settings)
    feed(annotator, level(n, 0, [2]))
    return annotator


@pytest.mark.parametrize("series", ["auto", False])
@pytest.mark.parametrize(
    "changes",
    [
        {"window": 150},
        {"window": 9000},
        {"sensitivity": 0.7},
        {"cooldown": 4},
        {"scale": False},
        {"max_age": 50 * HOUR},
        {"timezone": "Asia/Kathmandu"},
        {"direction": "down", "min_change": "10%", "min_records": 2},
    ],
    ids=str,
)
def test_the_next_outage_is_told_with_no_warm_up_and_no_storm(changes, series):
    times, annotator = clock(9, 5 * MINUTE), HostedAnnotator(series=series)
    values, outage = traffic(times), during(times, 7, 15, 1)
    values[outage] = 150 if series else -900
    feed(annotator, values, times, until=outage[0] - 10)
    changed = annotator.with_settings(Settings(series=series, **changes))
    check_tree(changed._stream.window.tree)
    check_stream(changed._stream)
    restored = HostedAnnotator.from_bytes(changed.to_bytes())
    events = feed(changed, values, times)
    assert_told(alerts_in(events), outage, strays=2)
    assert feed(restored, values, times) == events


def test_the_original_is_left_as_it_was():
    annotator = trained()
    before = annotator.to_bytes()
    annotator.with_settings(Settings(100, sensitivity=2)).insert([0, 0])
    assert annotator.to_bytes() == before


@pytest.mark.parametrize("window", [100, 3000])
def test_a_new_window_keeps_the_latest_records_and_fills_up(window):
    changed = trained(window=600).with_settings(Settings(window))
    assert changed.rankings().ids.tolist() == list(range(1500 - min(window, 600), 1500))
    feed(changed, level(5000, 1, [2]))
    assert len(changed) == changed.window == window


def test_outliers_and_marks_outlast_a_smaller_window():
    annotator = trained()
    annotator.insert_many([[900, 250], [250, 900]], ["fine", "wrong"])
    annotator.mark_normal("fine")
    feed(annotator, level(2000, 1, [2]))
    changed = annotator.with_settings(Settings(200))
    assert changed.peek([900, 250]).type is None
    assert story(changed.delete("wrong"), "wrong") == [("cleared", "global")]


def test_a_new_sensitivity_and_a_new_rule_apply_at_once():
    annotator, mild = trained(), [250 + 6 * 8, 250]
    assert annotator.peek(mild).type
    assert annotator.with_settings(Settings(sensitivity=0.2)).peek(mild).type is None
    events = annotator.with_settings(Settings(direction="down")).insert([900, 250]).events
    assert [event.alert for event in events] == [False]


def test_a_series_is_turned_on_and_off():
    times, annotator = clock(2, MINUTE), HostedAnnotator(series=False)
    values = level(len(times))
    values[2010] = 500
    feed(annotator, values, times, until=2000)
    on = annotator.with_settings(Settings())
    assert within(feed(on, values, times), [2010])[0].pattern == "spike"
    assert on.with_settings(Settings(series=False)).step is None


@pytest.mark.parametrize(
    ("name", "value"), [("metric", "manhattan"), ("shingle", 3), ("categories", [0])]
)
def test_what_gives_the_records_their_meaning_cannot_change(name, value):
    with pytest.raises(ValueError, match=name):
        trained(200).with_settings(Settings(**{name: value}))
