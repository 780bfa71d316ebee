"""`mark_normal`: that one was fine, and so are those like it."""

import pytest

from stream_callout import Annotator
from tests.library.metrics import alerts_in, assert_told, feed, level, steady, within
from tests.library.streams import story

N, MARKED = 3000, 600
with_and_without_times = pytest.mark.parametrize(
    "times", [steady(N), None], ids=["series", "records"]
)


@with_and_without_times
@pytest.mark.parametrize("window", [250, 4096])
@pytest.mark.parametrize("restarts", [False, True])
def test_its_like_stays_quiet_and_other_outliers_do_not(restarts, window, times):
    X, annotator = level(N, 0, [2]), Annotator(window)
    X[[MARKED, 800, 2400], 0] = 500, 504, 495
    X[[2600, 2700, 2800], [0, 0, 1]] = 0, 2000, 500
    feed(annotator, X, times, until=MARKED + 50)
    assert story(annotator.mark_normal(MARKED), MARKED) == [("cleared", "global")]
    if restarts:
        annotator = Annotator.from_bytes(annotator.to_bytes())
    events = feed(annotator, X, times)
    assert not {800, 2400} & {event.seq for event in events}
    assert {2600, 2700, 2800} <= {event.seq for event in alerts_in(events)}


@with_and_without_times
def test_an_outlier_that_has_left_the_window_can_be_marked(times):
    values, annotator = level(N), Annotator(250)
    values[[MARKED, 2400]] = 500
    feed(annotator, values, times, until=1500)
    assert story(annotator.mark_normal(MARKED), MARKED) == [("cleared", "global")]
    assert not within(feed(annotator, values, times), [2400])


@with_and_without_times
def test_a_mark_clears_the_whole_micro_cluster(times):
    values, annotator = level(N), Annotator()
    values[MARKED : MARKED + 8] = 900
    feed(annotator, values, times, until=700)
    cleared = annotator.mark_normal(MARKED + 3)
    assert sorted(event.seq for event in cleared) == list(range(MARKED, MARKED + 8))
    assert {(event.action, event.alert) for event in cleared} == {("cleared", False)}
    assert annotator.mark_normal(MARKED + 3) == ()


@pytest.mark.parametrize("is_counter", [False, True])
def test_the_end_of_a_run_like_the_marked_one_is_quiet_too(is_counter):
    values, annotator = level(N), Annotator()
    values[[*range(MARKED, MARKED + 10), *range(2000, 2010)]] += 250
    values = values.cumsum() if is_counter else values
    feed(annotator, values, steady(N), until=700)
    annotator.mark_normal(MARKED)
    assert not within(alerts_in(feed(annotator, values, steady(N))), range(2000, 2100))


@with_and_without_times
def test_a_mark_in_the_warm_up_lasts(times):
    values, annotator = level(N), Annotator()
    values[[50, 90, 1000, 2000]] = 2000, 2000, 2000, 0
    feed(annotator, values, times, until=60)
    annotator.mark_normal(50)
    assert_told(alerts_in(feed(annotator, values, times)), [2000], strays=0)


def test_a_marked_category_is_no_longer_new():
    rows, annotator = [{"load": load, "zone": "a"} for load in level(N)], Annotator(400)
    for row, zone in {MARKED: "b", 2000: "b", 2700: "c"}.items():
        rows[row] = {"load": 250, "zone": zone}
    feed(annotator, rows, until=700)
    annotator.mark_normal(MARKED)
    assert {2000, 2700} & {event.seq for event in feed(annotator, rows)} == {2700}


def test_an_unknown_id_is_an_error_that_changes_nothing():
    annotator = Annotator()
    feed(annotator, level(300))
    before = annotator.to_bytes()
    with pytest.raises(KeyError, match="order-9"):
        annotator.mark_normal("order-9")
    assert annotator.to_bytes() == before
