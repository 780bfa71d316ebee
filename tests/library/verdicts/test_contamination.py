"""The most outlying share is raised too, and nothing else changes."""

import numpy as np
import pytest

from stream_callout import Annotator, rank
from tests.library.metrics import steady, traffic
from tests.library.streams import eventful

N = 5000
STREAMS = {
    "records": (np.random.default_rng(0).normal(size=(N, 3)), None),
    "series": (traffic(steady(N, 600))[:, None], steady(N, 600)),
    "eventful": (eventful(N), None),
}


def listed_in(events):
    return [e for e in events if e.explanation and e.explanation.decided_by == "contamination"]


@pytest.mark.parametrize("share", [0.02, 0.2])
@pytest.mark.parametrize("name", ["records", "series"])
def test_that_share_is_raised_with_types_and_reasons(name, share):
    X, times = STREAMS[name]
    result = Annotator(contamination=share).insert_many(X, times=times)
    frame = result.to_frame()[500:]
    is_raised = frame["type"].notna()
    assert is_raised.mean() == pytest.approx(share, rel=0.2)
    for event in listed_in(result.events):
        if event.seq > 1200:  # the warm-up was scored anew at its end
            assert np.mean(result.scores[event.seq - 1024 : event.seq] > event.score) < 1.25 * share
    assert all(event.explanation.features for event in listed_in(result.events))
    assert not any(event.alert or event.incident for event in listed_in(result.events))


@pytest.mark.parametrize("name", STREAMS)
def test_the_scores_and_all_other_events_stay_the_same(name):
    X, times = STREAMS[name]
    plain, result = (
        Annotator(1000, contamination=share).insert_many(X, times=times) for share in (None, 0.1)
    )
    listed = set(map(id, listed_in(result.events)))
    np.testing.assert_array_equal(result.scores, plain.scores)
    assert tuple(event for event in result.events if id(event) not in listed) == plain.events
    assert listed
    assert result.incidents == plain.incidents


def test_equal_scores_have_no_top():
    assert not Annotator(contamination=0.1).insert_many(np.ones((600, 2))).events


def test_a_short_stream_and_a_ranking_raise_exactly_their_share():
    X = STREAMS["records"][0][:100]
    model = Annotator(contamination=0.05)
    model.insert_many(X)
    assert len(model.flush()) == 5
    rankings = rank(X, contamination=0.05)
    assert {event.seq for event in rankings.events} == set(rankings.overall[:5])
    assert sum(kind is not None for kind in rankings.types) == 5


def test_such_a_record_is_peeked_at_deleted_and_dismissed_like_any_outlier():
    model = Annotator(contamination=0.05)
    *_, first, second = listed_in(model.insert_many(STREAMS["records"][0]).events)
    assert model.peek([2.0, 2.0, 1.0]).explanation.decided_by == "contamination"
    assert dict(zip(model.rankings().ids, model.rankings().types, strict=True))[first.seq]
    for event, withdraw in ((first, model.delete), (second, model.mark_normal)):
        cleared = withdraw(event.seq)[0]
        assert (cleared.action, cleared.seq, cleared.type) == ("cleared", event.seq, event.type)


@pytest.mark.parametrize("share", [0, 0.5, 5, "auto"])
def test_a_share_must_be_a_minority(share):
    with pytest.raises(ValueError, match=r"contamination .* under 0\.5"):
        Annotator(contamination=share)
