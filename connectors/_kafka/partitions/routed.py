"""`--repartition`: sending each record of the input to the partition that has its model."""

import heapq
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from confluent_kafka import Message

from ..._records.decode.entry import key_text
from ..._records.tables.extractor import DEFAULT_MODEL, model_names
from ..client.messages import home_of, routed
from ..client.offsets import PartitionId
from ..commit.backlog import Output
from ..formats.decoding import Decoder
from ..settings import WorkerSettings
from ..state.restore import Inheritance
from .partition import Partition

# What one partition may hold while it waits for others that are further behind.
_MOST_RECORDS, _MOST_BYTES = 20_000, 16 << 20
# A partition that gives neither records nor its end for this long no longer holds up the others.
_PATIENCE_SECONDS = 5


class _Waiting(NamedTuple):
    message: Message
    destinations: Sequence[int]


class RoutedInput(Partition):
    """A partition of the input whose records wait for `merge` to send them on."""

    def __init__(self, settings: WorkerSettings, name: PartitionId, start: Inheritance) -> None:
        super().__init__(settings, name, start)
        self._topic = settings.routed
        self._homes = start.homes
        self._waiting: deque[_Waiting] = deque()
        self._bytes = 0
        self._is_full = False
        self._emptied_at = time.monotonic()

    @property
    def position(self) -> int:
        return (self._waiting[0].message.offset() or 0) if self._waiting else self.next_offset

    @property
    def is_full(self) -> bool:
        return self._is_full

    @property
    def next_time(self) -> int | None:
        return self._waiting[0].message.timestamp()[1] if self._waiting else None

    @property
    def is_awaited(self) -> bool:
        """Whether older records than those of the other partitions may be about to arrive."""
        is_behind = not (self._waiting or self.is_at_end)
        return is_behind and time.monotonic() < self._emptied_at + _PATIENCE_SECONDS

    def send_next(self) -> Iterator[Output]:
        message, destinations = self._waiting.popleft()
        self._bytes -= len(message)
        if not self._waiting:
            self._is_full, self._emptied_at = False, time.monotonic()
        homes = self._homes if len(destinations) > 1 else None
        for destination in destinations:
            copy = routed(self._topic, destination, message, homes)
            yield Output(self.name, message.offset() or 0, copy)

    def _take(self, messages: Sequence[Message], decoder: Decoder) -> list[Output]:
        self._waiting += map(_Waiting, messages, self._destinations(messages, decoder))
        self._bytes += sum(map(len, messages))
        self._is_full = len(self._waiting) > _MOST_RECORDS or self._bytes > _MOST_BYTES
        return []

    def _destinations(self, messages: Sequence[Message], decoder: Decoder) -> list[Sequence[int]]:
        everywhere = range(self._homes)
        return [
            sorted({home_of(model, self._homes) for model in models}) or everywhere
            for models in self._models(messages, decoder)
        ]

    def _models(self, messages: Sequence[Message], decoder: Decoder) -> list[set[str]]:
        """Return the models that each message concerns. One that concerns them all names none."""
        settings = self._settings.pipeline
        if not self._settings.routes_by_model:
            return [{DEFAULT_MODEL}] * len(messages)
        if settings.model_per_key:
            return [{key_text(m.key() or b"") or DEFAULT_MODEL} for m in messages]
        batch, _ = decoder.decode(messages, settings)
        readable = dict(zip(batch.places, batch.values, strict=True))
        return [
            model_names(settings, readable[offset], message.key())
            if (offset := message.offset() or 0) in readable
            else {DEFAULT_MODEL}
            for message in messages
        ]


def merge(inputs: Iterable[RoutedInput]) -> Iterator[Output]:
    """Send records on in the order of their timestamps, as far as that is known.

    A backlog is fetched a partition at a time, which would tear a burst or a series apart.
    """
    by_name = {one.name: one for one in inputs}
    if any(one.is_awaited for one in by_name.values()):
        return
    heads = [(at, name) for name, one in by_name.items() if (at := one.next_time) is not None]
    heapq.heapify(heads)
    while heads:
        oldest = by_name[heapq.heappop(heads)[1]]
        yield from oldest.send_next()
        if (following := oldest.next_time) is not None:
            heapq.heappush(heads, (following, oldest.name))
        elif oldest.is_awaited:
            return
