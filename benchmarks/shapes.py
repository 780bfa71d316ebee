"""Ordinary shapes of records, each with a few outliers that a person would point at."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.preprocessing import normalize

from .data import Floats

RECORDS, PLANTED, FIRST_PLANTED = 4000, 12, 800
Mask = NDArray[np.bool_]


class Shape(NamedTuple):
    make: Callable[[Generator, Mask], Floats]
    metric: str = "euclidean"

    def draw(self, seed: int) -> tuple[Floats, Mask]:
        """The records, and which of them are the outliers."""
        rng, odd = np.random.default_rng(seed), np.zeros(RECORDS, bool)
        odd[FIRST_PLANTED:] = rng.permutation(RECORDS - FIRST_PLANTED) < PLANTED
        return self.make(rng, odd), odd


def _steps(rng: Generator, width: int, shortest: float, longest: float) -> Floats:
    """A step in a random direction for each outlier."""
    lengths = rng.uniform(shortest, longest, (PLANTED, 1))
    return np.asarray(lengths * normalize(rng.normal(size=(PLANTED, width))))


def _tight_and_loose(width: int, ratio: float, rng: Generator, odd: Mask) -> Floats:
    rows = rng.normal(size=(RECORDS, width))
    rows[odd] = _steps(rng, width, 11, 16)
    loose = ~odd & (rng.random(RECORDS) < 0.6)
    rows[loose] = ratio * (rows[loose] + 6)
    return rows


def _line(rng: Generator, odd: Mask) -> Floats:
    distance = rng.uniform(5, 100, RECORDS)
    fare = 4 + 2 * distance + rng.normal(0, 1.5, RECORDS)
    fare[odd] += np.sign(50 - distance[odd]) * rng.uniform(15, 30, PLANTED)
    return np.c_[distance, fare]


def _sum(rng: Generator, odd: Mask) -> Floats:
    parts = rng.normal(100, 20, (RECORDS, 7))
    total = parts[:, :4].sum(axis=1) + rng.normal(0, 1, RECORDS)
    total[odd] += _steps(rng, 1, 20, 40)[:, 0]
    return np.c_[parts, total]


def _beside_amounts(rng: Generator, odd: Mask) -> Floats:
    temperature = rng.normal(size=(RECORDS, 1))
    temperature[odd] = _steps(rng, 1, 8, 13)
    return np.c_[20 + temperature, rng.lognormal(5, 1.3, (RECORDS, 3))]


def _too_small(rng: Generator, odd: Mask) -> Floats:
    size = rng.lognormal(11, 0.7, RECORDS)
    size[odd] = rng.uniform(20, 200, PLANTED)
    return np.c_[size.round(), rng.normal(size=(RECORDS, 2))]


def _near_copies(rng: Generator, odd: Mask) -> Floats:
    rows = rng.normal(size=(RECORDS, 5))
    copies = rng.random(RECORDS) < 0.75
    rows[copies] = rng.normal(rows[rng.integers(8, size=copies.sum())], 1e-3)
    rows[odd] = _steps(rng, 5, 9, 13)
    return rows


def _flags(rng: Generator, odd: Mask) -> Floats:
    number = rng.normal(size=(RECORDS, 1))
    number[odd] = _steps(rng, 1, 10, 25)
    return np.c_[number, rng.random((RECORDS, 40)) < np.geomspace(0.002, 0.2, 40)]


def _embeddings(rng: Generator, odd: Mask) -> Floats:
    meanings = rng.normal(size=(20, 128))[rng.integers(20, size=RECORDS)]
    meanings[odd] = rng.normal(size=(PLANTED, 128))
    return np.asarray(normalize(rng.normal(meanings + 1, 0.8)))


SHAPES = {
    "Beside a cluster 15 times tighter than another": Shape(partial(_tight_and_loose, 2, 15)),
    "The same in 6 features, 6 times tighter": Shape(partial(_tight_and_loose, 6, 6)),
    "Off the line of two features": Shape(_line),
    "A total that does not add up": Shape(_sum),
    "One wrong value beside skewed amounts": Shape(_beside_amounts),
    "Far too small in a skewed feature": Shape(_too_small),
    "Among near copies": Shape(_near_copies),
    "One wrong value beside 40 flags": Shape(_flags),
    "Embeddings on no known topic": Shape(_embeddings, "angular"),
}
