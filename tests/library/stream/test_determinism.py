"""With series and categories too, the output depends on the input alone."""

import math
import pickle

import numpy as np
import pytest
from msgspec import structs

from stream_callout._hosting import HostedAnnotator
from tests.library.metrics import DAY, MONDAY, service
from tests.library.streams import verdicts

N = 1300
ROWS, TIMES = service(N)
SETTINGS = pytest.mark.parametrize(
    "settings",
    [
        {},
        {"window": 150, "timezone": "America/Halifax", "min_records": 2, "direction": "up"},
        {"max_age": 4 * DAY, "maintenance": [(MONDAY + 5 * DAY, MONDAY + 6 * DAY)]},
        {"window": 300, "series": False},
        {"window": 60, "series": True, "warmup": 20, "sensitivity": 2},
    ],
    ids=["defaults", "rules", "maintenance", "no series", "small"],
)


def play(settings, cuts, between=lambda annotator: annotator):
    """In batches that end at the cuts. After each 400 records, a mark and a silence."""
    annotator, scores, events = HostedAnnotator(**settings), [], ()
    for end in sorted({*cuts, *range(400, N, 400), N}):
        rows = slice(annotator.seq, end)
        if end == annotator.seq + 1:
            result = annotator.insert(ROWS[rows.start], time=TIMES[rows.start])
            scores.append(result.score)
        else:
            result = annotator.insert_many(ROWS[rows], times=TIMES[rows])
            scores.extend(result.scores)
        events += result.events
        if end % 400 == 0:
            for id in [event.id for event in events if event.id in annotator][-1:]:
                events += annotator.mark_normal(id)
            events += annotator.fall_silent(TIMES[end] + DAY)
        annotator = between(annotator)
    return scores, events


@SETTINGS
def test_the_size_of_batches_and_peeking_change_nothing(settings):
    def peek(annotator):
        annotator.peek(ROWS[7] | {"zone": "z", "load": -1e4}, TIMES[-1] + 40 * DAY)
        return annotator

    assert (
        play(settings, range(1, N), peek) == play(settings, range(37, N, 37)) == play(settings, [])
    )


@SETTINGS
@pytest.mark.parametrize(
    "restart",
    [
        lambda old: HostedAnnotator.from_bytes(old.to_bytes()),
        lambda old: pickle.loads(pickle.dumps(old)),
    ],
    ids=["snapshot", "pickle"],
)
def test_a_restart_at_any_moment_changes_nothing(restart, settings):
    cuts = [1, 10, 20, 127, 128, 129, *np.random.default_rng(0).integers(1, N, 70).tolist()]
    assert play(settings, cuts, restart) == play(settings, [])


@SETTINGS
def test_events_hold_finite_numbers_and_each_alert_has_a_reason(settings):
    scores, events = play(settings, [])
    assert np.isfinite(scores).all()
    assert len(verdicts(events)) > 20
    for event in events:
        reasons = event.explanation.features if event.explanation else ()
        parts = [
            part for holder in (event, event.scores, *reasons) for part in structs.astuple(holder)
        ]
        assert all(math.isfinite(part) for part in parts if isinstance(part, float)), event
        assert reasons or not event.alert or event.pattern == "silent", event
