"""The output that waits for a commit."""

from collections import deque
from collections.abc import Container, Iterable

from msgspec import Struct

from ..._records.models.events import SourcedEvent
from ..client.messages import Outgoing
from ..client.offsets import PartitionId


class Output(Struct, frozen=True, gc=False):
    """A message, the input record that caused it, and the event if it is one."""

    partition: PartitionId
    cause: int
    message: Outgoing
    event: SourcedEvent | None = None


class Backlog:
    """The output of all partitions in the order that it was made, which routed records rely on."""

    def __init__(self) -> None:
        self._waiting: deque[Output] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, outputs: Iterable[Output]) -> None:
        self._waiting.extend(outputs)

    def discard(self, partitions: Container[PartitionId]) -> None:
        self._waiting = deque(one for one in self._waiting if one.partition not in partitions)

    def take(self, budget: int) -> list[Output]:
        """Return the oldest output, of about `budget` bytes.

        One record's output is never divided.
        """
        taken: list[Output] = []
        while self._waiting and (budget > 0 or _have_one_cause(taken[-1], self._waiting[0])):
            taken.append(self._waiting.popleft())
            budget -= taken[-1].message.size
        return taken

    def first_causes(self) -> dict[PartitionId, int]:
        """Return the offset that no commit can pass, for each partition whose output waits."""
        return {output.partition: output.cause for output in reversed(self._waiting)}


def _have_one_cause(one: Output, other: Output) -> bool:
    return (one.partition, one.cause) == (other.partition, other.cause)
