"""A record that is deleted or replaced leaves the history too."""

import numpy as np
import pytest

from stream_callout import Annotator
from tests.library.metrics import HOUR, alerts_in, feed, level, steady, within

SPIKES = [24 * day + 14 for day in (7, 8, 9)]
FOURTH = 24 * 10 + 14


def alerts_at_the_fourth(undo, seed):
    times, values = steady(24 * 11, HOUR), level(24 * 11, seed)
    values[[*SPIKES, FOURTH]] += 200
    model = Annotator()
    feed(model, values, times, until=24 * 10)
    for seq in SPIKES:
        undo(model, seq, times[seq])
    rest = model.insert_many(values[24 * 10 :, None], times=times[24 * 10 :]).events
    return any(event.time == times[FOURTH] for event in alerts_in(rest))


@pytest.mark.parametrize("seed", range(3))
def test_three_spikes_excuse_a_fourth_unless_they_are_deleted_or_replaced(seed):
    def replace(model, seq, time):
        model.insert([250.0], id=seq, time=time)

    assert not alerts_at_the_fourth(lambda *_: None, seed)
    assert alerts_at_the_fourth(lambda model, seq, _: model.delete(seq), seed)
    assert alerts_at_the_fourth(replace, seed)


def test_the_gap_that_a_deletion_leaves_in_a_counter_is_no_leap():
    times, values, model = steady(600, HOUR), level(600).cumsum(), Annotator()
    feed(model, values, times, until=400)
    for seq in (300, 301, 398, 399):
        model.delete(seq)
    values[500:] += 500
    told = alerts_in(feed(model, values, times))
    assert told == within(told, [500]) != []


def test_a_snapshot_among_many_deletions_changes_nothing():
    times, values = steady(1500), level(1500, features=(2,))
    values[::97] += 150

    def run(reopen):
        model, scores = Annotator(), []
        feed(model, values, times, until=1000)
        for row in range(1000, 1500):
            scores.append(model.insert(values[row], time=times[row]).score)
            if row % 3 == 0:
                model.delete(row - 200)
            if row % 50 == 0:
                model = reopen(model)
        return scores

    reopened = run(lambda model: Annotator.from_bytes(model.to_bytes()))
    np.testing.assert_array_equal(reopened, run(lambda model: model))
