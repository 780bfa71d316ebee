"""Micro-clusters as objects."""

import numpy as np
import pytest

from stream_callout import Annotator, rank

BOTS = list(range(700, 1300, 50))


def payments():
    rng = np.random.default_rng(0)
    rows = [
        {"amount": rng.normal(60, 10), "items": rng.normal(5, 1), "shop": f"s{rng.integers(8)}"}
        for _ in range(2000)
    ]
    for row in BOTS:
        rows[row] |= {"amount": 499.0, "shop": "s3"}
    return rows


def test_a_ring_has_its_members_its_times_and_what_they_share():
    model, ids = Annotator(series=False), [f"p{row}" for row in range(2000)]
    result = model.insert_many(payments(), ids, times=np.arange(2000))
    [ring] = model.clusters()
    assert (ring.members, ring.size) == (tuple(f"p{row}" for row in BOTS), 12)
    assert (ring.id, ring.start, ring.end) == (700, 700, 1250)
    assert "amount is 499, normally " in ring.reason
    assert "items" not in ring.reason
    assert "shop is 's3' in 100% of them" in ring.reason
    assert model.rankings().clusters == (ring,)
    assert result.to_frame()["cluster"].dropna().to_dict() == dict.fromkeys(BOTS, 700)


def test_a_ranking_has_the_ring_by_row():
    [ring] = rank(payments()).clusters
    assert (list(ring.members), ring.start) == (BOTS, None)


def test_objects_without_features_still_form_a_ring():
    words = [f"user{i % 97:03}" for i in range(400)] + [f"xqzzqxxqzzqxxqzzqx{i}" for i in range(4)]
    [ring] = rank(words, metric="levenshtein").clusters
    assert ring.size == 4
    assert "together" in ring.reason


def test_a_ring_is_not_told_by_a_value_that_it_lacks():
    rows = payments()
    for row in BOTS:
        del rows[row]["items"]
    assert "items" not in rank(rows).clusters[0].reason


@pytest.mark.parametrize("judge", [rank, Annotator().insert_many])
def test_a_result_is_short_to_show(judge):
    assert 40 < len(repr(judge(payments()))) < 500
