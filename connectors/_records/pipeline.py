"""Records in, events out: the steps that files and Kafka share."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import NamedTuple, Self

import msgspec
import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from stream_callout import SnapshotError

from .choice import Choice
from .errors import Rejection
from .events import Source, SourcedEvent
from .extractor import Batch, Extractor, FieldState, Tombstone
from .model import Emitted, Model, SavedModel, key_text
from .settings import Settings
from .table import Table

DEFAULT_MODEL = "default"


class Emission(NamedTuple):
    """An event, the place of the record that it is about, and that of the record that caused it."""

    event: SourcedEvent
    place: int
    cause: int


class ScoredTable(Struct, frozen=True):
    """Records that one model took in a row, and the score that each got on arrival."""

    model: str
    first_seq: int
    table: Table
    scores: NDArray[np.float64]


class Outcome(Struct):
    """What came of a batch.

    Attributes
    ----------
    emissions, rejections
        In the order of the input, however it was cut into batches.
    scored
        The records that were used.
    evicted
        How many models were dropped to stay under `max_models`.
    notice
        A line for the user on the fields in use, if the batch changed which they are.
    """

    emissions: list[Emission] = []
    rejections: list[Rejection] = []
    scored: list[ScoredTable] = []
    evicted: int = 0
    notice: str | None = None

    @property
    def events(self) -> list[SourcedEvent]:
        return [emission.event for emission in self.emissions]

    @property
    def accepted(self) -> int:
        return sum(len(scored.table) for scored in self.scored)


class _Saved(Struct, frozen=True):
    settings: Settings
    fields: FieldState


class Pipeline:
    """The models of one file or one partition. Its output depends on its input alone.

    Parameters
    ----------
    settings
        Raises `ValueError` if an annotator would.
    locate
        Makes an event's `source` from a place.
    name
        The name of the one model, or of the model for records that lack the key or the field.
    fields
        What a look ahead has shown of the fields. Without it they are chosen as they appear.
    """

    def __init__(
        self,
        settings: Settings,
        locate: Callable[[int], Source],
        name: str = DEFAULT_MODEL,
        fields: FieldState | None = None,
    ) -> None:
        self.settings = settings
        self._locate = locate
        self._name = name
        self._extractor = Extractor(settings, fields)
        self._models: OrderedDict[str, Model] = OrderedDict()  # Least recently used first.
        self._evicted_refinement_seconds = 0.0
        Model.new(settings)

    @property
    def choice(self) -> Choice:
        return self._extractor.state.choice

    @property
    def model_count(self) -> int:
        return len(self._models)

    @property
    def refinement_seconds(self) -> float:
        """A running total over all models, for metrics. It is not saved."""
        held = sum(model.annotator._refinement_seconds for model in self._models.values())
        return self._evicted_refinement_seconds + held

    def tracked_places(self) -> set[int]:
        """Holds the place of every record that a later event can be about."""
        return {place for model in self._models.values() for place in model.places}

    def process(self, batch: Batch) -> Outcome:
        """Take a batch. Raises `InputError` if the first record shows an option to be misspelt."""
        outcome = Outcome()
        before = self.choice
        for step in self._extractor.extract(batch):
            if isinstance(step, Rejection):
                outcome.rejections.append(step)
            elif isinstance(step, Tombstone):
                self._delete(step, outcome)
            else:
                self._route(step, outcome)
        outcome.emissions.sort(key=attrgetter("cause"))
        outcome.rejections.sort(key=attrgetter("place"))
        if self.choice.used != before.used:
            outcome.notice = self.choice.describe()
        return outcome

    def flush(self) -> Outcome:
        """Judge the records of models that are still warming up. For the end of a file."""
        outcome = Outcome()
        for name, model in self._models.items():
            self._emit(name, model.flush(), outcome)
        return outcome

    def save(self) -> Iterator[bytes]:
        """The state in parts, one a model, so that it is never in memory twice."""
        yield msgspec.msgpack.encode(_Saved(self.settings, self._extractor.state))
        for name, model in self._models.items():
            yield msgspec.msgpack.encode((name, model.save()))

    @classmethod
    def restore(
        cls, parts: Iterator[bytes], locate: Callable[[int], Source], name: str = DEFAULT_MODEL
    ) -> Self:
        """A pipeline with the settings that it was saved with. May raise `SnapshotError`.

        Whoever stores the parts gives them a version and a checksum.
        """
        try:
            saved = msgspec.msgpack.decode(next(parts, b""), type=_Saved)
            pipeline = cls(saved.settings, locate, name, saved.fields)
            for part in parts:
                model_name, model = msgspec.msgpack.decode(part, type=tuple[str, SavedModel])
                pipeline._models[model_name] = Model.restore(model, upsert=saved.settings.upsert)
        except msgspec.DecodeError as error:
            raise SnapshotError(f"the saved state is malformed: {error}") from None
        return pipeline

    def _route(self, table: Table, outcome: Outcome) -> None:
        """Give each model its rows in one call, but drop models just as row by row would."""
        if self.settings.model_per_key:
            names = [key_text(key) if key else self._name for key in table.keys]
        elif self.settings.fields.model_per:
            names = [self._name if name is None else str(name) for name in table.models]
        else:
            if not self._models:
                self._models[self._name] = Model.new(self.settings)
            self._insert(self._name, table, outcome)
            return
        waiting: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            if name in self._models:
                self._models.move_to_end(name)
            else:
                if len(self._models) >= self.settings.max_models:
                    oldest = next(iter(self._models))
                    self._insert(oldest, table.take(waiting.pop(oldest, [])), outcome)
                    dropped = self._models.pop(oldest)
                    self._evicted_refinement_seconds += dropped.annotator._refinement_seconds
                    outcome.evicted += 1
                self._models[name] = Model.new(self.settings)
            waiting.setdefault(name, []).append(row)
        for name, rows in waiting.items():
            self._insert(name, table.take(rows), outcome)

    def _insert(self, name: str, table: Table, outcome: Outcome) -> None:
        for step in self._models[name].insert(table):
            if isinstance(step, Rejection):
                outcome.rejections.append(step)
            else:
                outcome.scored.append(ScoredTable(name, step.first_seq, step.table, step.scores))
                self._emit(name, step.emitted, outcome)

    def _delete(self, tombstone: Tombstone, outcome: Outcome) -> None:
        names = [key_text(tombstone.key)] if self.settings.model_per_key else self._models
        for name in names:
            if model := self._models.get(name):
                self._emit(name, model.delete(tombstone.key, tombstone.place), outcome)

    def _emit(self, name: str, emitted: list[Emitted], outcome: Outcome) -> None:
        for event, place, cause in emitted:
            sourced = SourcedEvent(**structs.asdict(event), model=name, source=self._locate(place))
            outcome.emissions.append(Emission(sourced, place, cause))
