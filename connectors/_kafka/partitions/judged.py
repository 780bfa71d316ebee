"""A partition whose records go to models."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from urllib import parse

from confluent_kafka import Message

from ..._records.errors import printable
from ..._records.models.events import IncidentNews, SourcedEvent
from ..._records.pipeline import Outcome
from ..._records.tables.watermarks import Watermarks
from ..client.messages import CloudEvents, dead_letter, source_of
from ..client.offsets import PartitionId
from ..commit.backlog import Output
from ..formats.decoding import Decoder
from ..settings import WorkerSettings
from ..state.models import Judged, Models
from ..state.restore import Inheritance
from ..state.snapshots import Change
from .advice import Advice
from .marks import Mark, Retirement, Review
from .partition import Partition

# However slow a quota makes snapshots, this many times as long is left for the records.
_WORK_PER_SAVING = 4

log = logging.getLogger(__name__)


class JudgedPartition(Partition):
    """Turns records into events, incidents and dead letters.

    Attributes
    ----------
    accepted, read_at
        How many records the models have taken since all was last committed, and from when.
    """

    def __init__(
        self,
        settings: WorkerSettings,
        name: PartitionId,
        start: Inheritance,
        models: Models,
        advice: Advice,
    ) -> None:
        super().__init__(settings, name, start)
        self.models = models
        self.accepted = 0
        self.read_at: float | None = None
        self._advice = advice
        source = f"/stream-callout/{parse.quote(settings.group, safe='')}/{name.topic}"
        self._cloud_events = CloudEvents(settings.output, source)
        self._cloud_incidents = None
        if topic := settings.incidents:
            self._cloud_incidents = CloudEvents(topic, source, "incident", ("open", "ended"))
        self._saved_records = None if start.has_replayed else start.progress.records
        self._saved_failures = 0
        self._rested_at = time.monotonic()
        self._save_at = self._rested_at + settings.snapshot_interval

    @property
    def watermarks(self) -> Watermarks:
        return self.models.pipeline.watermarks

    @property
    def is_unsaved(self) -> bool:
        return self.must_save or self.progress.records != self._saved_records

    @property
    def is_due_for_snapshot(self) -> bool:
        """A replay may not fail in the same way, so a snapshot soon follows a failure."""
        has_failed = self.models.pipeline.failures > self._saved_failures
        return time.monotonic() >= (self._rested_at if has_failed else self._save_at)

    def take_marks(self, marks: Iterable[Mark]) -> None:
        """Apply marks, once all is committed. No replay repeats a mark, so it must be saved."""
        for mark in marks:
            if not self.has_taken(mark):
                self._marks[mark.lane], self.must_save = (mark.message.offset() or 0) + 1, True
                self.unsaved_output += self._mark(mark)

    def has_taken(self, mark: Mark) -> bool:
        return (mark.message.offset() or 0) < self._marks.get(mark.lane, 0)

    def may_know(self, says: Review | Retirement | str) -> bool:
        if isinstance(says, Review):
            return bool(says.records_in(self.models))
        return isinstance(says, Retirement) and says.model in self.models.pipeline

    def changes(self) -> Iterator[Change]:
        return self.models.save(self._tell_of_unsaved_model, whole=not self.slot.has_parts)

    def mark_saved(self, seconds_taken: float) -> None:
        super().mark_saved(seconds_taken)
        self.models.pipeline.mark_saved()
        self._saved_records = self.progress.records
        self._saved_failures, now = self.models.pipeline.failures, time.monotonic()
        self._rested_at = now + _WORK_PER_SAVING * seconds_taken
        self._save_at = max(self._rested_at, now + self._settings.snapshot_interval)

    def _tell_of_unsaved_model(self, outcome: Outcome) -> None:
        """No replay ends its incidents, so their ends commit with the snapshot that lacks it."""
        self.must_save = True
        self._news += outcome.news
        name = f"unsaved-{self.position}-{len(self.unsaved_output)}"
        self.unsaved_output += self._incidents(outcome.incidents, self.position, name)

    def _take(self, messages: Sequence[Message], decoder: Decoder) -> list[Output]:
        read_at = time.monotonic()
        judged = self.models.judge(messages, decoder)
        self.read_at = self.read_at or read_at
        self.accepted += judged.outcome.accepted
        self._advice.consider(self.name, judged.outcome, self.models)
        self._news += judged.outcome.news
        self._records_time = judged.outcome.time
        outputs = [*self._events(judged.outcome), *self._dead_letters(judged, decoder)]
        return sorted(outputs, key=attrgetter("cause"))

    def _events(self, outcome: Outcome) -> Iterator[Output]:
        # A topic that is made again has the offsets of the old one, and ids must not repeat.
        suffix = f"-{self.progress.generation}" if self.progress.generation else ""
        for cause, emissions in groupby(outcome.emissions, attrgetter("cause")):
            for index, (event, _, _) in enumerate(emissions):
                yield self._output(event, cause, f"{cause}-{index}{suffix}")
        for cause, news in groupby(outcome.incidents, attrgetter("cause")):
            yield from self._incidents(news, cause, f"{cause}{suffix}")

    def _incidents(self, news: Iterable[IncidentNews], cause: int, name: str) -> Iterator[Output]:
        if self._cloud_incidents is None:
            return
        for index, incident in enumerate(one.incident for one in news):
            identity = f"{self.name.number}-{name}-incident-{index}"
            parts = incident.status, incident.model, incident.to_json(), identity
            yield Output(self.name, cause, self._cloud_incidents.message(*parts))

    def _output(self, event: SourcedEvent, cause: int, identity: str) -> Output:
        identity = f"{self.name.number}-{identity}"
        message = self._cloud_events.message(event.action, event.model, event.to_json(), identity)
        return Output(self.name, cause, message, event)

    def _dead_letters(self, judged: Judged, decoder: Decoder) -> Iterator[Output]:
        """Yield one for a message, however many of its records were rejected."""
        for offset, same in groupby(judged.outcome.rejections, attrgetter("place")):
            first, *others = same
            message = judged.rejected[offset]
            reason = first.reason + decoder.hint(message)
            reason += f"; {len(others)} more of its records were rejected" if others else ""
            source = self.models.locate(offset)
            letter = dead_letter(self._settings.dead_letters, message, source, reason)
            yield Output(self.name, offset if first.cause is None else first.cause, letter)

    def _mark(self, mark: Mark) -> list[Output]:
        source, says, pipeline = source_of(mark.message), mark.says, self.models.pipeline
        if isinstance(says, str):
            return [self._refuse(mark, says)]
        if mark.may_be_elsewhere and not self.may_know(says):
            log.info("%s has no %s to mark", self.name, says)
            return []
        try:
            if isinstance(says, Retirement):
                state, outcome = "retired", pipeline.retire(says.model)
            elif len(records := says.records_in(self.models)) == 1:
                state = "marked as an outlier" if says.is_outlier else "marked as normal"
                if says.is_outlier:
                    outcome = pipeline.mark_outlier(*records[0])
                else:
                    outcome = pipeline.mark_normal(*records[0], cluster=says.with_cluster)
            elif records:
                hint = "name one by its model and its seq or id"
                return [self._refuse(mark, f"{self.name} has more than one {says}; {hint}")]
            else:
                raise KeyError(says)
        except KeyError:
            where = " in its window" if isinstance(says, Review) else ""
            return [self._refuse(mark, f"{self.name} has no {says}{where}")]
        refusals = [self._refuse(mark, rejection.reason) for rejection in outcome.rejections]
        if not refusals:
            log.info("%s: %s is %s", self.name, says, state)
        self._news += outcome.news
        name, cause = f"mark-{source.partition}-{source.offset}", self.position
        events = [self._output(e, cause, f"{name}-{i}") for i, e in enumerate(outcome.events)]
        return [*events, *self._incidents(outcome.incidents, cause, name), *refusals]

    def _refuse(self, mark: Mark, reason: str) -> Output:
        source = source_of(mark.message)
        log.warning("the mark at %s cannot be used: %s", source, printable(reason))
        letter = dead_letter(self._settings.dead_letters, mark.message, source, reason)
        return Output(self.name, self.position, letter)
