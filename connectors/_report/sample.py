"""An even sample of a stream of unknown length."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")

# Multiples of the golden ratio fill [0, 1) evenly, and keep step with no period in the data.
_GOLDEN = (5**0.5 - 1) / 2


class Sample(Generic[Item]):
    """At most `size` items, by their place in the input. The same input gives the same sample."""

    def __init__(self, size: int) -> None:
        self.items: dict[int, Item] = {}
        self._size = size
        self._share = 1.0

    def offer(self, place: int, item: Item) -> None:
        if not self._takes(place):
            return
        self.items[place] = item
        while len(self.items) > self._size:
            self._share *= 0.8
            self.items = {at: kept for at, kept in self.items.items() if self._takes(at)}

    def offer_many(self, places: NDArray[np.int64], item_at: Callable[[int], Item]) -> None:
        """Like `offer`, without a step of Python for each item that is passed over."""
        for row in np.flatnonzero(places * _GOLDEN % 1 < self._share).tolist():
            self.offer(int(places[row]), item_at(row))

    def _takes(self, place: int) -> bool:
        return place * _GOLDEN % 1 < self._share
