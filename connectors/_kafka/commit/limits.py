"""How much a worker writes at once. It starts from what the topics allow, and learns the rest."""

import time
from collections.abc import Mapping

from ..client.messages import Outgoing, cut_short
from ..client.topics import DEFAULT_MESSAGE_BYTES

# A transaction's bytes. The first fits the default timeout under a quota of 256 KiB/s; past the
# most, larger ones are hardly faster, and each is in memory several times.
_LEAST_BUDGET, _FIRST_BUDGET, _MOST_BUDGET = 16 << 10, 1 << 20, 2 << 20
# A broker lets ten seconds' quota through before it throttles, so a leap would overshoot.
_GROWTH = 1.25
_SECONDS_WITHOUT_GROWTH = 600
_SLOW_SHARE = 0.25  # Of the transaction's timeout.
_LONGEST_TIMEOUT_SECONDS = 240  # Below the client's max.poll.interval.ms.

_LARGEST_CHUNK = 512 << 10
_LARGEST_BATCH = 1_000_000  # The client's default.
_BATCH_FRAMING_BYTES = 256


class Limits:
    """Keeps transactions within their timeout, and batches and messages within their topic's limit.

    Attributes
    ----------
    budget
        About how many bytes one transaction should hold.
    timeout, batch_bytes
        What the producer is made with. When they change, so must the producer.
    """

    def __init__(self, allowed: Mapping[str, int], timeout: float) -> None:
        """`allowed` is each topic's `max.message.bytes`, where we may see it."""
        self.budget = _FIRST_BUDGET
        self.timeout = timeout
        self._room = {topic: size - _BATCH_FRAMING_BYTES for topic, size in allowed.items()}
        # The limit is on a batch, and the client does not split one that is refused.
        self.batch_bytes = max(1, min([_LARGEST_BATCH, *self._room.values()]))
        self._largest: dict[str, int] = {}
        self._grow_from = 0.0

    def chunk_bytes(self, topic: str) -> int:
        room = self._largest.get(topic) or self._room.get(topic, DEFAULT_MESSAGE_BYTES)
        return max(1, min(_LARGEST_CHUNK, room // 2, self.budget // 2))

    def fitted(self, message: Outgoing) -> Outgoing:
        """Only a refusal shows what is too large, because the limit counts compressed bytes."""
        largest = self._largest.get(message.topic)
        return message if largest is None or message.size <= largest else cut_short(message)

    def note_commit(self, size: int, seconds: float) -> None:
        """Learn from a transaction, whether or not it has succeeded."""
        now = time.monotonic()
        if seconds > _SLOW_SHARE * self.timeout:
            self.budget = max(_LEAST_BUDGET, self.budget // 2)
            self._grow_from = now + _SECONDS_WITHOUT_GROWTH
        elif now >= self._grow_from and size > self.budget / 2:
            self.budget = min(_MOST_BUDGET, int(self.budget * _GROWTH))

    def note_throttled_timeout(self) -> None:
        """A single message can be more than the quota allows in a timeout."""
        self.timeout = max(self.timeout, min(2 * self.timeout, _LONGEST_TIMEOUT_SECONDS))

    def note_too_large(self, topic: str, size: int) -> bool:
        """Learn from a refused batch whose largest message had `size`. False if nothing helps."""
        if size < self.batch_bytes:
            self.batch_bytes = max(size, self.batch_bytes // 4)
            return True
        if size > self._largest.get(topic, size):
            return False
        room = self._room.get(topic, size)
        self._largest[topic] = room if 0 < room < size else size // 2
        return True
