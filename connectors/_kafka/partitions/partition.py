"""What every partition that a worker owns has: a position, a last commit, and its saved state."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence

from confluent_kafka import Message
from msgspec import Struct, structs

from ..._records.models.events import IncidentNews, SourcedEvent
from ..client.messages import Outgoing, offsets_of
from ..client.offsets import Commit, PartitionId, Progress, landmark_of
from ..commit.backlog import Output
from ..formats.decoding import Decoder
from ..settings import WorkerSettings
from ..state.restore import Inheritance
from ..state.snapshots import Change


class Step(Struct):
    """A partition's share of one transaction."""

    progress: Progress
    messages: list[Outgoing]
    events: list[SourcedEvent] = []
    rejected: int = 0

    @property
    def commit(self) -> Commit:
        return Commit(self.progress.offset, self.progress.records)


class Partition(ABC):
    """`next_offset` is the next to fetch, and `position` the first that has given no output yet.

    `unsaved_output` can only be committed together with the next snapshot.
    """

    def __init__(self, settings: WorkerSettings, name: PartitionId, start: Inheritance) -> None:
        self.name = name
        self.slot = start.slot
        self.ledger = start.ledger
        self.progress = start.progress
        self.commit = start.commit
        self.must_save = start.must_save
        self.next_offset = start.progress.offset
        self.is_at_end = False
        self.unsaved_output: list[Output] = []
        self._marks = dict(start.progress.marks)
        self._landmark = start.progress.landmark
        self._settings = settings
        self._has_caught_up = False
        self._news: deque[IncidentNews] = deque()  # Each waits for the commit of its cause.
        self._records_time = math.nan
        self._uncommitted: list[int] = []  # The offsets of records, which have gaps.

    @property
    def position(self) -> int:
        return self.next_offset

    @property
    def is_full(self) -> bool:
        """Whether fetching should pause."""
        return False

    @property
    def has_caught_up(self) -> bool:
        return self._has_caught_up

    @property
    def is_uncommitted(self) -> bool:
        return self.position > self.progress.offset

    @property
    def is_unsaved(self) -> bool:
        return self.must_save

    @property
    def is_due_for_snapshot(self) -> bool:
        return False

    def feed(self, messages: Sequence[Message], decoder: Decoder) -> list[Output]:
        """Take the next records. If the decoder raises, none was taken."""
        outputs = self._take(messages, decoder)
        self._uncommitted += offsets_of(messages)
        self._landmark = landmark_of(messages[-1])
        self.next_offset, self.is_at_end = self._uncommitted[-1] + 1, False
        return outputs

    def reach_end(self, offset: int) -> None:
        """Note that no record is left to read before `offset`, and for now none after it."""
        self.next_offset = max(self.next_offset, offset)
        self.is_at_end = self._has_caught_up = True

    def prepare(self, outputs: list[Output], before: int | None) -> Step:
        """Return what to commit with `outputs`. Records from `before` on have to wait."""
        offset = self.position if before is None else before
        records = self.progress.records + bisect_left(self._uncommitted, offset)
        progress = structs.replace(
            self.progress, offset=offset, records=records, marks=dict(self._marks)
        )
        if self._landmark and self._landmark[0] < offset:
            progress = structs.replace(progress, landmark=self._landmark)
        events = [output.event for output in outputs if output.event]
        news = []
        while self._news and (before is None or self._news[0].cause < before):
            news.append(self._news.popleft())
        time = math.nan if self._news else self._records_time
        alerts = self.ledger.changes(news, time, is_caught_up=self._has_caught_up)
        messages = self.slot.alert_messages(alerts)
        if progress != self.progress or self.must_save:
            messages.append(self.slot.progress_message(progress))
        rejected = [output.message.topic for output in outputs].count(self._settings.dead_letters)
        return Step(progress, messages, events, rejected)

    def settle(self, step: Step) -> None:
        """The step has been committed."""
        del self._uncommitted[: step.progress.records - self.progress.records]
        self.progress, self.commit = step.progress, step.commit
        self.ledger.release()

    def changes(self) -> Iterator[Change]:
        """Return the parts of a snapshot."""
        return iter(())

    def mark_saved(self, seconds_taken: float) -> None:
        self.must_save, self.unsaved_output = False, []

    @abstractmethod
    def _take(self, messages: Sequence[Message], decoder: Decoder) -> list[Output]: ...
