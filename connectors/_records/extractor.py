"""From decoded records to tables, choosing fields as they first appear."""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from stream_callout import RecordError

from .choice import Choice, check_names
from .decoding import Record, decode_json, flatten
from .errors import Rejection, quote
from .numbers import is_missing, to_number
from .roles import Role
from .settings import Settings
from .table import Rows, Table, tabulate

# A field that began with text still becomes a feature if as many numbers follow, so that one bad
# first record does no lasting harm. When its texts lead by this many, it is text for good.
_TEXTS_TO_SETTLE = 16


class Batch(Struct, frozen=True):
    """Records in the order of their source.

    Attributes
    ----------
    values
        JSON as `bytes`, or a value that is already decoded. None with a key is a tombstone.
    places
        The line or offset of each, rising.
    keys, timestamps
        Those of the messages. A timestamp, in seconds, is the record's time only where `max_age`
        needs one and there is no time field.
    """

    values: Sequence[object]
    places: Sequence[int]
    keys: Sequence[bytes | None] | None = None
    timestamps: Sequence[float | None] | None = None


class Tombstone(Struct, frozen=True):
    place: int
    key: bytes


class FieldState(Struct):
    """What is known of the fields. It follows from the records so far, however they were batched.

    `doubts` has the lead of texts over numbers in each field that may yet become a feature.
    """

    choice: Choice
    doubts: dict[str, int] = {}
    lengths: dict[str, int] = {}


class Extractor:
    """Turns batches into tables, tombstones and rejections."""

    def __init__(self, settings: Settings, state: FieldState | None = None) -> None:
        fields = settings.fields
        self._settings = settings
        self.state = state or FieldState(
            Choice(time_format=fields.time_format, decimal=fields.decimal or ".")
        )
        self._settled = self._settled_names()

    def extract(self, batch: Batch) -> Iterator[Table | Tombstone | Rejection]:
        """Tables and tombstones come in order. A table ends where the choice of fields changes."""
        absent = [None] * len(batch.values)
        rows = Rows()
        for value, place, key, timestamp in zip(
            batch.values,
            batch.places,
            batch.keys or absent,
            batch.timestamps or absent,
            strict=True,
        ):
            if value is None and key is not None:
                yield from self._tabulate(rows, self.state.choice)
                yield Tombstone(place, key)
                rows = Rows()
                continue
            try:
                record = decode_json(value) if type(value) is bytes else value
                if type(record) is not dict or not record.keys() <= self._settled:
                    before = self.state.choice
                    record = self._study(record, timestamp)
                    if self.state.choice is not before:
                        yield from self._tabulate(rows, before)
                        rows = Rows()
            except RecordError as error:
                yield Rejection(place, error.reason)
                continue
            rows.records.append(record)
            rows.places.append(place)
            rows.keys.append(key)
            rows.timestamps.append(timestamp)
        yield from self._tabulate(rows, self.state.choice)

    def _tabulate(self, rows: Rows, choice: Choice) -> Iterator[Table | Rejection]:
        if rows.records:
            table, rejections = tabulate(rows, choice, self._settings.model)
            yield from rejections
            if table:
                yield table

    def _study(self, value: object, timestamp: float | None) -> Record:
        """Flatten a record and learn from its fields. One that is refused teaches nothing."""
        state = self.state
        record, lengths = flatten(value)
        self._check_lengths(lengths)
        columns, doubts = self._open_questions(record)
        if columns:
            choice = state.choice.extended(columns, self._settings)
            self._check_usable(record, timestamp, choice)
            doubts |= {name: int(choice.roles[name] is Role.TEXT) for name in columns}
            state.choice = choice
        for path, length in lengths.items():
            if f"{path}.0".removeprefix(".") in state.choice.features:
                state.lengths.setdefault(path, length)
        if doubts:
            merged = state.doubts | doubts
            state.doubts = {name: n for name, n in merged.items() if 0 < n < _TEXTS_TO_SETTLE}
            self._settled = self._settled_names()
        return record

    def _open_questions(self, record: Record) -> tuple[dict[str, list[object]], dict[str, int]]:
        """The fields that this record gives a role to, and the doubts that it changes."""
        choice = self.state.choice
        columns: dict[str, list[object]] = {}
        doubts: dict[str, int] = {}
        if record.keys() <= self._settled:
            return columns, doubts
        for name, value in record.items():
            if name in self._settled:
                continue
            if is_missing(value):
                if name not in choice.roles:
                    columns[name] = []
            elif name not in self.state.doubts:
                columns[name] = [value]
            elif isinstance(value, bool) or to_number(value, choice.decimal) is None:
                doubts[name] = self.state.doubts[name] + 1
            elif self.state.doubts[name] > 1:
                doubts[name] = self.state.doubts[name] - 1
            else:
                columns[name] = [value]
        return columns, doubts

    def _check_lengths(self, lengths: dict[str, int]) -> None:
        for path, length in lengths.items():
            if length != (expected := self.state.lengths.get(path, length)):
                what = quote(path) if path else "the record"
                raise RecordError(f"{what} has length {length}, where {expected} is expected")

    def _check_usable(self, record: Record, timestamp: float | None, choice: Choice) -> None:
        before, model = self.state.choice, self._settings.model
        if not before.features:
            check_names(self._settings.fields, record, complete=False)
        elif model.missing == "reject" and not self._settings.fields.features:
            for name in choice.features:
                if name not in before.features:
                    raise RecordError(f"{quote(name)} is a new feature, and --missing is reject")
        _, rejections = tabulate(Rows([record], [0], [None], [timestamp]), choice, model)
        if rejections:
            raise RecordError(rejections[0].reason)

    def _settled_names(self) -> set[str]:
        roles = self.state.choice.roles
        return {name for name in roles if roles[name] is not Role.EMPTY} - self.state.doubts.keys()
