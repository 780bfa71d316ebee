"""The fast path for one plain record: no arrays are made for it."""

import math
import struct
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from .._features.columns import Features
from .._state.window import PLAIN, Batch
from .._tree.tree import NONE
from .arrival import advance
from .upkeep import Upkeep


class Shortcut:
    """Serves a record that has a finite number for each known feature, and nothing else."""

    def __init__(self, upkeep: Upkeep, features: Features) -> None:
        self.names = names = features.names
        plain = upkeep.metric.shape == PLAIN and upkeep.settings.shingle == 1
        self._width = len(names) if names and plain else -1
        self._pick: Callable[[Any], Any] | None = None
        if features.named and names:
            self._pick = itemgetter(*names) if len(names) > 1 else lambda x: (x[names[0]],)
        self._pack = struct.Struct(f"{len(names)}d").pack_into
        self._upkeep, self._window = upkeep, upkeep.window
        self._batch = batch = Batch(
            values=np.zeros((1, len(names))), times=[math.nan], replaces=[NONE], scores=[0.0]
        )
        self._values, self._cells = batch.values.data, batch.cells
        self._done = Batch.fields["done"].offset
        # Views, because NumPy is slow to index.
        self.times: Any = batch.times.data
        self.replaces: Any = batch.replaces.data
        self._scores = batch.scores.data
        self.has_paused = False  # if not, the last record caused no event

    def load(self, x: Any) -> bool:
        """Whether the record can take this path. If not, the general one says what is wrong."""
        kind = type(x)
        try:
            if kind is dict and self._pick:
                values = self._pick(x)
            elif kind is np.ndarray:
                values = x.tolist()
            elif kind is list or kind is tuple:
                values = x
            else:
                return False
            if len(x) != self._width or not math.isfinite(sum(values)):
                return False
            self._pack(self._values, 0, *values)
        except (KeyError, TypeError, ValueError, OverflowError, struct.error):
            return False
        return True

    def run(self, mode: int) -> float:
        """Put the loaded record through, and return its score."""
        self._cells[self._done] = 0
        self.has_paused = advance.run(self._window, self._batch, mode)
        if self.has_paused:
            self._upkeep.attend()
            if not self._batch.done:
                self._upkeep.run(self._batch, mode)
        return self._scores[0]
