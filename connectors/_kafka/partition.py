"""One input partition: its models, its position, and the output that waits for a commit."""

import logging
import time
from bisect import bisect_left
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from urllib.parse import quote

from confluent_kafka import Message, TopicPartition
from msgspec import Struct

from .._records.events import SourcedEvent
from .._records.pipeline import Outcome, Pipeline
from .decoding import Decoder
from .messages import Outgoing, cloud_event_headers, dead_letter
from .progress import Progress
from .settings import WorkerSettings
from .snapshots import Snapshot, SnapshotSlot

log = logging.getLogger(__name__)


class Pending(Struct):
    """What has happened since the last commit."""

    messages: list[Outgoing] = []
    events: list[SourcedEvent] = []
    accepted: int = 0
    rejected: int = 0
    since: float | None = None


class Partition:
    """Feeds one partition's records to its models.

    The models start at `start`, a snapshot's place. Up to `committed` the output has already been
    written, so those records are replayed in silence.
    """

    def __init__(
        self,
        settings: WorkerSettings,
        number: int,
        pipeline: Pipeline,
        slot: SnapshotSlot,
        start: Progress,
        committed: Progress,
    ) -> None:
        self.number = number
        self.pipeline = pipeline
        self.slot = slot
        self.position = start.offset
        self.pending = Pending()
        self.label = partition_label(settings.input, number)
        self._settings = settings
        self._source = f"/stream-callout/{quote(settings.group, safe='')}/{settings.input}"
        self._records = start.records or 0
        self._committed = committed
        self._saved_records: int | None = self._records
        self._save_at = time.monotonic() + settings.snapshot_interval
        self._has_evicted = False

    @property
    def is_replaying(self) -> bool:
        return self.position < self._committed.offset

    @property
    def is_uncommitted(self) -> bool:
        return self.position > self._committed.offset

    @property
    def is_unsaved(self) -> bool:
        return not self.is_replaying and self._records != self._saved_records

    @property
    def is_due_for_snapshot(self) -> bool:
        return self.is_unsaved and time.monotonic() >= self._save_at

    def feed(self, messages: Sequence[Message], decoder: Decoder) -> None:
        """Take the next records. If the decoder raises, `position` says where to go on."""
        if self.is_replaying:
            cut = bisect_left(messages, self._committed.offset, key=lambda m: m.offset() or 0)
            replayed, messages = messages[:cut], messages[cut:]
            if replayed:
                self._process(replayed, decoder)
            if messages:
                self.advance(self._committed.offset)
        if messages:
            self._process(messages, decoder)

    def advance(self, offset: int) -> None:
        """Note that no record is left to read before `offset`."""
        was_replaying = self.is_replaying
        self.position = max(self.position, offset)
        if was_replaying and not self.is_replaying:
            self._end_replay()

    def offset_to_commit(self) -> TopicPartition:
        return Progress(self.position, self._records).to_commit(self._settings.input, self.number)

    def mark_committed(self) -> Pending:
        self._committed = Progress(self.position, self._records)
        done, self.pending = self.pending, Pending()
        return done

    def snapshot(self) -> Snapshot:
        return Snapshot(self.position, self._records, self.pipeline.save())

    def mark_saved(self) -> None:
        self._saved_records = self._records
        self._save_at = time.monotonic() + self._settings.snapshot_interval

    def demand_snapshot(self) -> None:
        """For when the last snapshot and a replay would not lead to these models."""
        self._saved_records, self._save_at = None, 0.0

    def _process(self, messages: Sequence[Message], decoder: Decoder) -> None:
        read_at = time.monotonic()
        batch, undecodable = decoder.decode(messages)
        outcome = self.pipeline.process(batch)
        outcome.rejections += undecodable
        if not self.is_replaying:
            self.pending.since = self.pending.since or read_at
            self._queue_events(outcome)
            self._queue_dead_letters(outcome, messages, decoder)
            self._tell(outcome)
        self._records += len(messages)
        self.advance((messages[-1].offset() or 0) + 1)

    def _queue_events(self, outcome: Outcome) -> None:
        pending, topic = self.pending, self._settings.output
        pending.accepted += outcome.accepted
        pending.events += outcome.events
        for cause, emissions in groupby(outcome.emissions, attrgetter("cause")):
            for index, emission in enumerate(emissions):
                event = emission.event
                headers = cloud_event_headers(event, self._source, f"{self.number}-{cause}-{index}")
                pending.messages.append(Outgoing(topic, event.model, event.to_json(), headers))

    def _queue_dead_letters(
        self, outcome: Outcome, messages: Sequence[Message], decoder: Decoder
    ) -> None:
        if reasons := {rejection.place: rejection.reason for rejection in outcome.rejections}:
            self.pending.rejected += len(reasons)
            self.pending.messages += [
                dead_letter(
                    self._settings.dead_letters, message, reasons[offset] + decoder.hint(message)
                )
                for message in messages
                if (offset := message.offset()) in reasons
            ]

    def _tell(self, outcome: Outcome) -> None:
        if outcome.notice:
            log.info("%s: %s", self.label, outcome.notice)
        if outcome.evicted and not self._has_evicted:
            self._has_evicted = True
            log.warning("%s: at --max-models; dropping the least recently used", self.label)

    def _end_replay(self) -> None:
        expected = self._committed.records
        if expected is None or expected == self._records:
            return
        log.warning(
            "%s: the models missed %d records that retention or compaction has removed since"
            " the last snapshot; going on without them",
            self.label,
            max(0, expected - self._records),
        )
        self._records = expected
        self.demand_snapshot()


def partition_label(topic: str, number: int) -> str:
    return f"{topic} partition {number}"
