"""An annotator that fails on cue."""

import numpy as np

from stream_callout._hosting import HostedAnnotator

ANNOTATOR = "_records.models.model.HostedAnnotator"  # The name to patch, within the connectors.
FATAL, UNSAVABLE = 0.25, 0.75  # Values of the feature x.


class Brittle(HostedAnnotator):
    """Fails when it comes to a FATAL record, and cannot be saved once it has had an UNSAVABLE."""

    _judged = None
    _is_unsavable = False

    def insert(self, x, *arguments):
        if x["x"] == FATAL:
            raise IndexError("out of bounds")
        self._is_unsavable |= x["x"] == UNSAVABLE
        return super().insert(x, *arguments)

    def insert_many(self, X, ids, times, columns):
        cues = X[:, columns.index("x")]
        self._is_unsavable |= UNSAVABLE in cues
        if FATAL not in cues:
            return super().insert_many(X, ids, times, columns=columns)
        stop = np.argmax(cues == FATAL)
        times = None if times is None else times[:stop]
        self._judged = super().insert_many(X[:stop], ids and ids[:stop], times, columns=columns)
        raise IndexError("out of bounds")

    def abandon(self, first_seq):
        judged, self._judged = self._judged, None
        return super().abandon(first_seq) if judged is None else judged

    def to_bytes(self):
        if self._is_unsavable:
            raise OverflowError("too large")
        return super().to_bytes()


def two_hosts(count, cues):
    """Records of the hosts a and b in turns. `cues` gives x by place."""
    points = np.random.default_rng(0).uniform(size=(count, 2)).tolist()
    return [
        {"host": "ab"[place % 2], "x": cues.get(place, x), "y": y}
        for place, (x, y) in enumerate(points)
    ]
