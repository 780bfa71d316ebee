"""Scoring a record before it is learned changes nothing."""

import numpy as np
import pytest

from stream_callout import CallOut
from tests.library.streams import eventful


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
