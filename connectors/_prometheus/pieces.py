"""Asks for a stretch of time in pieces that the server, and our memory, can manage."""

import math
from typing import NamedTuple

from .._monitoring.endpoint import UnavailableError
from .api import Api, QueryError, Series

# More would cost memory, and fewer would give each model too few records at once.
MOST_SAMPLES = 50_000
# Far below Prometheus's limit of 11,000, since a piece may hold many more series than the last.
MOST_STEPS = 720
# After a piece that the server has managed. A failure costs it much, so they should be rare.
_GROWTH = 1.25


class Piece(NamedTuple):
    """Each query's series, and by their index what the server says of those that it cannot run."""

    times: range
    answers: list[list[Series]]
    refusals: dict[int, str]


class Pieces:
    """A server does not say what its limits are. So a piece that fails is halved, for any cause."""

    def __init__(self, api: Api, queries: tuple[str, ...]) -> None:
        self._api = api
        self._queries = queries
        self._steps = MOST_STEPS
        self._series = 1  # The most so far, since an empty stretch says nothing of the next.

    def first_of(self, times: range) -> Piece:
        """Only a piece of one step has refusals. Raises `UnavailableError`."""
        while True:
            part = times[: self._steps]
            try:
                piece = self._ask(part)
            except UnavailableError:
                self._steps = math.ceil(len(part) / 2)
                raise
            if not piece.refusals or len(part) == 1:
                self._series = max(self._series, sum(map(len, piece.answers)))
                room = math.ceil(MOST_SAMPLES / self._series)
                self._steps = min(math.ceil(_GROWTH * self._steps), room, MOST_STEPS)
                return piece
            self._steps = len(part) // 2

    def _ask(self, times: range) -> Piece:
        piece = Piece(times, [], {})
        for index, query in enumerate(self._queries):
            try:
                piece.answers.append(self._api.series(query, times))
            except QueryError as error:
                piece.answers.append([])
                piece.refusals[index] = str(error)
        return piece
