"""The fast path for one plain record: no arrays are made for it."""

import math
import struct
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from .._features.columns import Features
from .._jit.bundle import Flags
from .._state.space import LISTED, TEXT
from .._state.window import Batch
from .._tree.tree import NONE

_MODE, _DONE = Batch.fields["mode"].offset, Batch.fields["done"].offset


class SingleRecord:
    """Takes a record that has a fitting value for each known feature, and nothing else."""

    def __init__(self, features: Features, kinds: Flags) -> None:
        self.kinds, self._features, names = kinds, features, features.names
        self._width = len(names) if names and features.are_plain and kinds.all() else -1
        self._texts = [(i, kind) for i, kind in enumerate(kinds.tolist()) if kind in (TEXT, LISTED)]
        self._pick: Callable[[Any], Any] | None = None
        if features.named and names:
            self._pick = itemgetter(*names) if len(names) > 1 else lambda x: (x[names[0]],)
        self._pack = struct.Struct(f"{len(names)}d").pack_into
        self.batch = batch = Batch.empty(
            values=np.zeros((1, len(names))), times=[math.nan], replaces=[NONE], scores=[0.0]
        )
        # Views, because NumPy is slow to index.
        self._values, self._cells = batch.values.data, batch.cells
        self.times: Any = batch.times.data
        self.replaces: Any = batch.replaces.data
        self.scores: Any = batch.scores.data

    def load(self, x: Any, mode: int) -> bool:
        """Return whether the record can take this path.

        If not, the general one says what is wrong.
        """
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
            if len(x) != self._width:
                return False
            if self._texts:
                values = self._coded(values)
            elif not math.isfinite(sum(values)):
                return False
            self._pack(self._values, 0, *values)
        except (KeyError, TypeError, ValueError, OverflowError, struct.error):
            return False
        self._cells[_MODE], self._cells[_DONE], self.replaces[0] = mode, 0, NONE
        return True

    def _coded(self, given: Any) -> list[Any]:
        numbers, code_of = list(given), self._features.words.code_of
        values = numbers.copy()
        for i, kind in self._texts:
            if type(values[i]) is str:
                values[i], numbers[i] = code_of(values[i]), 0
            elif kind == TEXT:
                raise ValueError
        if not math.isfinite(sum(numbers)):
            raise ValueError
        return values
