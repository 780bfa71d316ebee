"""Scoring a record before it is learned saves work, and changes nothing."""

import numpy as np
import pandas as pd
import pytest

from stream_callout import CallOut, RecordError
from tests.library.streams import eventful, noise


def records(seed):
    """With repeats, a category, gaps, and a feature that comes late."""
    rng, made = np.random.default_rng(seed), []
    for i, (a, b, c) in enumerate(eventful(1200, seed).tolist()):
        record = {"a": a, "b": round(b), "shop": f"shop {rng.zipf(3)}"}
        record |= {"c": c} if i > 500 else {}
        record |= {"a": None} if rng.random() < 0.03 else {}
        made.append(made[-1] if made and rng.random() < 0.1 else record)
    return made


def play(seed, settings, *, scores_first):
    rng, news, X = np.random.default_rng(seed), [], records(seed)
    model = CallOut(**settings, on_event=news.append, on_incident=news.append)
    for seq, x in enumerate(map(dict, X)):
        what, other = rng.integers(40), int(rng.integers(seq + 1))
        if scores_first:
            model.score_one(x)
        if what == 0:
            model.delete_one(max(0, seq - 1))
        elif what == 1 and other in model._annotator:
            model.mark_normal(other)
        elif what == 2:
            model.annotate_one(X[other])
        elif what == 3:
            model.score_many([X[other]])
        elif what == 4:
            model.learn_one(X[other])
        elif what == 5:
            x["b"] += 50
        elif what == 6:
            model.flush()
        id_ = other if what == 7 and seq > 900 else None
        time = 100.0 * seq if what == 8 or (what % 2 and "max_age" in settings) else None
        model.learn_one(x, id_, time)
    return news, model._annotator.to_bytes()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "settings",
    [{}, {"window": 150}, {"max_age": 20_000}, {"series": True}, {"maintenance": [(0, 60_000)]}],
    ids=str,
)
def test_whatever_happens_between_the_two_calls(seed, settings):
    news, state = play(seed, settings, scores_first=True)
    assert len(news) > 20
    assert (news, state) == play(seed, settings, scores_first=False)


def test_a_record_that_is_learned_twice_is_examined_anew():
    once, twice = CallOut(), CallOut()
    for a, b, _ in eventful(400).tolist():
        twice.score_one({"a": a, "b": b})
        for model in (once, once, twice, twice):
            model.learn_one({"a": a, "b": b})
    assert twice._annotator.to_bytes() == once._annotator.to_bytes()


@pytest.fixture
def warm():
    events = []
    model = CallOut(on_event=events.append)
    model.learn_many([{"a": a, "b": b} for a, b in noise(300, 2).tolist()])
    events.clear()
    return model, events


def test_values_that_cannot_be_compared_are_treated_as_ever(warm):
    model, _ = warm
    model.score_one({"a": 1.0, "b": 0.5})
    with pytest.raises(RecordError, match="not a number"):
        model.learn_one({"a": np.ones(2), "b": 0.5})
    model.score_one({"a": 1.0, "b": 0.5})
    model.learn_one({"a": pd.NA, "b": 0.5})
    assert model._annotator.seq == 301


def test_a_value_that_changes_in_place_is_learned_as_it_is_then(warm):
    (model, events), record = warm, {"a": np.array(0.5), "b": 0.5}
    model.score_one(record)
    record["a"][...] = 1e6
    model.learn_one(record)
    assert [(event.seq, event.type) for event in events] == [(300, "global")]
