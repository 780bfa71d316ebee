"""Streams to test on, and ways to read what came of them."""

import struct
import zlib

import msgspec
import numpy as np

from stream_callout._snapshot import VERSION


def noise(n, features=3, seed=0):
    return np.random.default_rng(seed).normal(size=(n, features))


def eventful(n=3000, seed=0):
    """Lone outliers of all sizes, a slow ring, duplicates, and a shift that lasts."""
    rng, X = np.random.default_rng(seed), noise(n, seed=seed)
    X[rng.choice(n, n // 80, replace=False)] *= rng.uniform(3, 25, (n // 80, 1))
    X[n // 10 :: n // 12] = 40 + 0.01 * rng.normal(size=X[n // 10 :: n // 12].shape)
    X[1::97] = X[0]
    X[2 * n // 3 :] -= 60
    return X


def verdicts(events):
    """The type that each record is left with, by id."""
    types = {}
    for event in events:
        if event.action == "cleared":
            del types[event.id]
        elif event.action != "absorbed":
            types[event.id] = event.type
    return types


def story(events, record):
    return [(event.action, event.type) for event in events if event.id == record]


def one_by_one(annotator, records):
    annotations = [annotator.insert(record) for record in records]
    return [a.score for a in annotations], tuple(e for a in annotations for e in a.events)


def hamming(a, b):
    return sum(p != q for p, q in zip(a, b, strict=False)) + abs(len(a) - len(b))


def requests(n, seed=0):
    return [f"GET /items/{k:05d}" for k in np.random.default_rng(seed).integers(0, 99_999, n)]


def resealed(snapshot, version=VERSION, edit=lambda body: None):
    body = msgspec.msgpack.decode(snapshot[18:-4])
    edit(body)
    body = msgspec.msgpack.encode(body)
    sealed = snapshot[:8] + struct.pack("<HQ", version, len(body)) + body
    return sealed + struct.pack("<I", zlib.crc32(sealed))
