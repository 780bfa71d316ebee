"""A pipeline's models by name. One that fails is replaced by a new one, and the others go on."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import msgspec
from msgspec import structs

from ..errors import Message, Rejection
from ..tables.table import Table
from .failures import FailureLog, failure_reason
from .model import Emitted, Learned, Model
from .outcome import Outcome, ScoredTable, Sourcing
from .usage import Usage


class Roster:
    """Puts what its models tell into an outcome.

    `steer` gives a model its settings, by the row of a table that is its first record.

    Attributes
    ----------
    models
        Least recently used first.
    """

    def __init__(
        self,
        new_model: Callable[[str], Model],
        sourcing: Callable[[str, Model], Sourcing],
        steer: Callable[[str, Table, int], None],
    ) -> None:
        self.models: OrderedDict[str, Model] = OrderedDict()
        self.failures = 0
        self._new_model = new_model
        self._sourcing = sourcing
        self._steer = steer
        self._log = FailureLog()
        self._dropped_refinement_seconds, self._dropped_failed_fits = 0.0, 0

    @property
    def usage(self) -> Usage:
        held = [model.annotator for model in self.models.values()]
        return Usage(
            len(held),
            self._dropped_refinement_seconds + sum(one.refinement_seconds for one in held),
            self._dropped_failed_fits + sum(one.failed_fits for one in held),
            self.failures,
        )

    def start(self, name: str) -> None:
        self.models[name] = self._new_model(name)

    def drop(self, name: str, cause: int, outcome: Outcome) -> None:
        with self.guarding(name, cause, outcome):
            outcome.news += self.sourcing(name).ended("displaced", cause)
        self._keep_totals(self.models.pop(name))

    def sourcing(self, name: str) -> Sourcing:
        return self._sourcing(name, self.models[name])

    def emit(self, name: str, emitted: list[Emitted], outcome: Outcome) -> None:
        sourcing = self.sourcing(name)
        emissions = list(map(sourcing.emission, emitted))
        outcome.emissions += emissions
        outcome.news += sourcing.take_changes(emissions)

    def insert(self, name: str, table: Table, rows: Sequence[int] | None, outcome: Outcome) -> None:
        # A call that fails before it learns anything does not show which of its records is to
        # blame. So after a failure the rest go one by one.
        for row in self._insert_until_failure(name, table, rows, outcome):
            self._insert_until_failure(name, table, [row], outcome)

    @contextmanager
    def guarding(self, name: str, cause: int, outcome: Outcome) -> Iterator[None]:
        """Replace the model if the block raises."""
        try:
            yield
        except Exception as error:
            self.replace(name, error, cause, outcome)

    def replace(self, name: str, error: Exception, cause: int, outcome: Outcome) -> None:
        """If the failed model cannot even tell its open incidents, their alerts lapse in time."""
        failed = self.models[name]
        self.failures += 1
        self._log.note(name, error)
        with suppress(Exception):
            failed.annotator.abandon(0)  # Or the next question would repeat what has failed.
        with suppress(Exception):
            outcome.news += self.sourcing(name).ended("displaced", cause)
        self._keep_totals(failed)
        self.start(name)

    def _insert_until_failure(
        self, name: str, table: Table, rows: Sequence[int] | None, outcome: Outcome
    ) -> Sequence[int]:
        """Return the rows that are left for a new model."""
        model, done, seq = self.models[name], 0, 0
        try:
            seq = model.annotator.seq
            if model.traits.since is None:
                self._steer(name, table, rows[0] if rows else 0)
            for step in model.insert(table, rows):
                if isinstance(step, Rejection):
                    outcome.rejections.append(step)
                    done += 1
                else:
                    self._score(name, step, outcome)
                    done, seq = done + len(step.scores), seq + len(step.scores)
        except Exception as error:
            left = (range(len(table)) if rows is None else rows)[done:]
            return left[self._recover(name, error, table.take(left), seq, outcome) :]
        return ()

    def _score(self, name: str, step: Learned, outcome: Outcome) -> None:
        if step.emitted or self.models[name].changed_incidents:
            self.emit(name, step.emitted, outcome)
        bands = self.models[name].take_bands(step)
        scored = ScoredTable(name, step.first_seq, step.table, step.scores, step.rows, bands)
        outcome.scored.append(scored)

    def _recover(
        self, name: str, error: Exception, left: Table, first_seq: int, outcome: Outcome
    ) -> int:
        """Keep what a failed call had judged, and return how many records are dealt with.

        The next record is rejected, or all that the model took without giving their verdicts.
        """
        model, judged, taken = self.models[name], 0, len(left)
        with suppress(Exception):
            if step := model.abandon(left, first_seq):
                self._score(name, step, outcome)
                judged = len(step.scores)
        with suppress(Exception):
            taken = model.annotator.seq - first_seq
        stop, reason = min(max(taken, judged + 1), len(left)), failure_reason(name, error)
        outcome.rejections += [_rejection(left, row, reason) for row in range(judged, stop)]
        self.replace(name, error, (left.causes or left.places)[stop - 1], outcome)
        return stop

    def _keep_totals(self, dropped: Model) -> None:
        self._dropped_refinement_seconds += dropped.annotator.refinement_seconds
        self._dropped_failed_fits += dropped.annotator.failed_fits


def _rejection(table: Table, row: int, reason: str) -> Rejection:
    """The message of a record that has waited, as an interval does, may be gone."""
    rejection = table.rejection(row, reason)
    if not table.causes:
        return rejection
    message = Message(msgspec.json.encode(rejection.record, enc_hook=str), rejection.place)
    return structs.replace(rejection, message=message, cause=table.causes[row])
