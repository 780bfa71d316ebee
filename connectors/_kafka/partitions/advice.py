"""Warnings about a deployment that runs, but most likely not as it was meant to."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence

from msgspec import Struct

from ..._records.errors import InputError, printable, quote
from ..._records.pipeline import Outcome, Pipeline
from ..._records.schema.choice import Choice
from ..._records.values.names import check_names, check_rules
from ..client.offsets import PartitionId
from ..settings import WorkerSettings
from ..state.models import Models

_FEWEST_REJECTED = 10  # A stray record or two are no trend, even in an empty topic.
_RECORDS_PER_TALLY = 200  # Few, so that a long good past cannot hide a bad present.
_SECONDS_BETWEEN_WARNINGS = 300
_MOST_HOMES = 100_000

log = logging.getLogger(__name__)


class _Tally(Struct):
    accepted: int = 0
    rejected: int = 0


def warn_of_unmatched_rules(pipelines: Sequence[Pipeline]) -> None:
    """A rule may be for the models of another worker, or for those to come."""
    first, *others = (pipeline.unmatched_rules() for pipeline in pipelines)
    for line in first:
        if all(line in lines for lines in others):
            log.warning("so far, %s of this worker", printable(line))


class Advice:
    """Looks at each batch's outcome, and does not flood the log."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._tallies: defaultdict[PartitionId, _Tally] = defaultdict(_Tally)
        self._quiet_until: dict[PartitionId, float] = {}
        self._checked: set[PartitionId] = set()
        self._evicting: set[PartitionId] = set()
        self._homes: dict[str, PartitionId] | None = None if settings.repartition else {}

    def consider(self, partition: PartitionId, outcome: Outcome, models: Models) -> None:
        for notice in outcome.notices:
            log.info("%s: %s", partition, notice)
        if outcome.evicted and partition not in self._evicting:
            self._evicting.add(partition)
            log.warning("%s: at --max-models; dropping the least recently used", partition)
        if outcome.has_truncate and not self._settings.repartition:
            log.warning(
                "%s: a truncate has cleared the rows of this partition only;"
                " to clear those of all, use --repartition",
                partition,
            )
        self._watch_rejections(partition, outcome)
        if outcome.scored and partition not in self._checked:
            self._checked.add(partition)
            self._check_names(partition, models.pipeline.choice)
        self._watch_homes(partition, {one.model for one in outcome.scored} - {models.default_name})

    def _check_names(self, partition: PartitionId, choice: Choice) -> None:
        """Unlike a file, a topic may yet bring the field that an option names."""
        try:
            check_names(self._settings.pipeline, choice.roles, complete=True)
            check_rules(self._settings.pipeline, choice.features, complete=True)
        except InputError as error:
            log.warning("%s: so far, %s", partition, error)

    def _watch_rejections(self, partition: PartitionId, outcome: Outcome) -> None:
        tally, now = self._tallies[partition], time.monotonic()
        tally.accepted += outcome.accepted
        tally.rejected += len(outcome.rejections)
        is_most = tally.rejected >= _FEWEST_REJECTED and tally.rejected > tally.accepted
        if is_most and outcome.rejections and now >= self._quiet_until.get(partition, 0):
            self._quiet_until[partition] = now + _SECONDS_BETWEEN_WARNINGS
            log.warning(
                '%s: most records are being rejected, %d of the last %d; they are in "%s".'
                " The latest: %s",
                partition,
                tally.rejected,
                tally.accepted + tally.rejected,
                self._settings.dead_letters,
                printable(outcome.rejections[-1].reason),
            )
        if tally.accepted + tally.rejected >= _RECORDS_PER_TALLY:
            del self._tallies[partition]

    def _watch_homes(self, partition: PartitionId, models: set[str]) -> None:
        if self._homes is None:
            return
        if len(self._homes) > _MOST_HOMES:
            self._homes.clear()
        for model in models:
            if (home := self._homes.setdefault(model, partition)) != partition:
                log.warning(
                    "the records of model %s are in several partitions (%s and %s), and each"
                    " judges only its share; key them by model, or use --repartition",
                    quote(model),
                    home,
                    partition,
                )
                self._homes = None
                return
