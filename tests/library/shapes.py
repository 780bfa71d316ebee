"""Ordinary shapes of records. Each gives normal rows, and a few that are plainly wrong."""

import numpy as np

PLANTED = 6


def directions(rng, count, features):
    vectors = rng.normal(size=(count, features))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def tight_beside_loose(rng, n, features=3, ratio=25, share=0.4):
    spread = np.where(rng.random((n, 1)) < share, 1.0, ratio)
    normal = spread * rng.normal(size=(n, features)) + (spread > 1) * 7 * ratio
    return normal, (11 + np.sqrt(features)) * directions(rng, PLANTED, features)


def three_densities(rng, n):
    which = rng.integers(3, size=n)
    centres, spreads = np.array([[0, 0], [70, 10], [-40, 200]]), np.array([[0.3], [3], [18]])
    around = np.linspace(0, 2 * np.pi, PLANTED, endpoint=False)
    normal = centres[which] + spreads[which] * rng.normal(size=(n, 2))
    return normal, 4 * np.c_[np.cos(around), np.sin(around)]


def ring(rng, n):
    inside = directions(rng, PLANTED, 2) * np.linspace(1, 6, PLANTED)[:, None]
    return directions(rng, n, 2) * rng.normal(10, 0.2, (n, 1)), inside


def line(rng, n, noise=0.4):
    x, odd = rng.uniform(10, 90, n), np.linspace(25, 75, PLANTED)
    off = 20 * noise * (-1) ** np.arange(PLANTED)
    return np.c_[x, 3 * x + rng.normal(0, noise, n)], np.c_[odd, 3 * odd + off]


def total(rng, n, parts=4):
    """The last number is the sum of the others, but for a tenth that has gone missing."""
    terms = rng.uniform(5, 60, (n + PLANTED, parts))
    rows = np.c_[terms, terms.sum(axis=1)]
    rows[n:, -1] *= 0.9
    return rows[:n], rows[n:]


def beside_amounts(rng, n, amounts=4):
    """The last number is an age, among skewed amounts."""
    rows = np.c_[rng.lognormal(5, 1.4, (n + PLANTED, amounts)), rng.normal(40, 6, n + PLANTED)]
    rows[n:, -1] = rng.uniform(110, 160, PLANTED)
    return rows[:n], rows[n:]


def beside_flags(rng, n, flags=24):
    shares = np.geomspace(0.004, 0.5, flags)
    rows = np.c_[rng.random((n + PLANTED, flags)) < shares, rng.normal(20, 2, n + PLANTED)]
    rows[n:, -1] = rng.uniform(45, 70, PLANTED)
    return rows[:n], rows[n:]


def too_small(rng, n, sigma=0.8):
    rows = np.c_[rng.normal(size=n + PLANTED), rng.lognormal(11, sigma, n + PLANTED)]
    rows[n:, -1] = np.exp(11 - sigma * rng.uniform(9, 13, PLANTED))
    return rows[:n], rows[n:]


def near_copies(rng, n, share=0.55, blur=1e-5):
    normal = rng.normal(size=(n, 4))
    copies = rng.random(n) < share
    normal[copies] = 0.5 + blur * rng.normal(size=(copies.sum(), 4))
    return normal, 11 * directions(rng, PLANTED, 4)


def embeddings(rng, n, features=96, topics=7):
    centres = directions(rng, topics, features)[rng.integers(topics, size=n)]
    return centres + 0.3 * directions(rng, n, features), directions(rng, PLANTED, features)


def planted(shape, n, seed=0, **arguments):
    """The rows, with the wrong ones spread over the second half, and where those are."""
    X, wrong = shape(np.random.default_rng(seed), n, **arguments)
    rows = np.linspace(n // 2, n - 20, PLANTED).astype(int)
    X[rows] = wrong
    return X, rows.tolist()
