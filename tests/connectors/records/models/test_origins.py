"""A model's origins, against a plain list of them."""

import random

import numpy as np
import pytest
from stream_callout.connectors._records.models.origins import Origins


@pytest.mark.parametrize("seed", range(60))
def test_they_hold_what_a_list_would(seed):
    rng, origins, expected, seq = random.Random(seed), Origins(), [], 0
    change, forgetting = rng.choice([0, 0.02, 0.5]), rng.choice([0, 0.1, 0.5])

    def one_of(usual, *others):
        return rng.choice(others) if rng.random() < change else usual

    for _ in range(40):
        seqs = range(seq, seq := seq + rng.choice([1, 1, 2, 7]))
        new = [(at, 3 * at, one_of(b"k", b"other", None), one_of(None, "a", at)) for at in seqs]
        origins.add(seqs[0], *map(list, list(zip(*new, strict=True))[1:]))
        expected += new
        if rng.random() < forgetting:
            tracked = [row for row in expected if rng.random() < 0.8]
            origins = origins.only(np.array([row[0] for row in tracked], np.int64))
            expected = [row for row in expected if row in tracked or row is expected[-1]]

        columns = origins.seqs, origins.places, origins.keys, origins.ids
        assert list(zip(*columns, strict=True)) == expected
        row = rng.choice(expected)
        assert tuple(column[origins.index(row[0])] for column in columns) == row
        assert origins.seqs_of(b"k") == [at for at, _, key, _ in expected if key == b"k"]
        assert origins.has_ids or all(id_ is None for *_, id_ in expected)
