"""From messages to tables, choosing fields as they first appear."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from msgspec import Struct

from stream_callout import RecordError

from ..decode import envelopes
from ..decode.entry import Entry, Kind
from ..decode.flat_json import Record, decode_json, decode_objects, flatten, flatten_alike
from ..decode.typed_json import TypedReader
from ..errors import Gap, Rejection, quote
from ..schema.choice import Choice
from ..settings import Settings
from ..values.names import split
from ..values.roles import Role
from .fields import FieldLearner, FieldState
from .table import Rows, Table, model_name, tabulate
from .watermarks import CaughtUp

DEFAULT_MODEL = "default"

_MOST_CELLS = 1 << 22  # Of one table: 32 MiB.
_MESSAGES_AT_ONCE = 256  # One that is unusual slows down no more than these.


class Batch(Struct, frozen=True):
    """Messages in the order of their source. Each holds one record, or several in an envelope.

    Attributes
    ----------
    values
        JSON or a line of a log as `bytes`, or a value that is already decoded. None with a key is
        a tombstone.
    places
        The line or offset of each, rising.
    keys, timestamps
        Those of the messages. A timestamp, in seconds, is the record's time only where the
        settings need one and there is no time field.
    keeps
        For a message that went to several pipelines: whether its records of a model, by the
        names of `model_names`, count in this one. It gets the message's place and the name.
    news
        Of the stream's lanes, by the places that it has between those of the messages.
    """

    values: Sequence[object]
    places: Sequence[int]
    keys: Sequence[bytes | None] | None = None
    timestamps: Sequence[float | None] | None = None
    keeps: Callable[[int, str], bool] | None = None
    news: dict[int, CaughtUp] = {}

    def part(self, start: int, stop: int | None = None) -> "Batch":
        keys, timestamps = self.keys, self.timestamps
        return Batch(
            self.values[start:stop],
            self.places[start:stop],
            keys and keys[start:stop],
            timestamps and timestamps[start:stop],
            self.keeps,
        )


class Tombstone(Struct, frozen=True):
    """Deletes the records with a key. Without one, all those of a series.

    Attributes
    ----------
    prefix
        Without a key, those records stay whose keys do not begin with this.
    cause
        The place of the message that it had to wait for.
    is_end
        Whether it only says that the series has ended, and deletes nothing.
    """

    place: int
    key: bytes | None
    series: str | None = None
    prefix: bytes = b""
    cause: int | None = None
    is_end: bool = False


Step = Table | Tombstone | Rejection | Gap
_Origin = tuple[int, bytes | None, float | None]  # A message's place, key and timestamp.


def model_names(settings: Settings, value: object, key: bytes | None) -> set[str]:
    """Return the models that `--model-per` gives a message's records.

    One that deletes concerns all.
    """
    if value is None and key is not None:
        return set()
    try:
        entries = envelopes.unwrap(value, settings.fields)
    except RecordError:
        return {DEFAULT_MODEL}
    if any(entry.action in ("delete", "truncate") for entry in entries):
        return set()
    return {_asked_model(entry, settings) for entry in entries}


def _without_a_key(table: str | None) -> str:
    return (
        f"the key of {quote(table) if table else 'the rows'} is unknown, so no row replaces"
        " another; name its columns with --id-field A,B"
    )


def _asked_model(entry: Entry, settings: Settings) -> str:
    fields = split(settings.fields.model_per, entry.record)
    return model_name(entry.record, fields) or DEFAULT_MODEL


class Extractor:
    """Turns batches into tables, tombstones, rejections and gaps."""

    def __init__(self, settings: Settings, state: FieldState | None = None) -> None:
        self._settings = settings
        self.state = state or FieldState(Choice.empty(settings))
        self._learner = FieldLearner(settings, self.state)
        self._typed: tuple[object, TypedReader] | None = None  # With the fields that it is for.
        # The table that is being filled.
        self._records: list[Record] = []
        self._origins: list[_Origin] = []
        self._entries: dict[int, Entry] = {}

    def extract(self, batch: Batch) -> Iterator[Step]:
        """Tables and tombstones come in order. A table ends where the choice of fields changes."""
        start = 0
        while start < len(batch.values):
            run = self._typed_run(batch.values, start)
            stop = start + (len(run) or _MESSAGES_AT_ONCE)
            part, start = batch.part(start, stop), stop
            absent = [None] * len(part.values)
            places, keys = list(part.places), list(part.keys or absent)
            stamps = list(part.timestamps or absent)
            if run:
                yield from self._end_table(self.state.choice)
                yield from self._tabulate(Rows(run, places, keys, stamps), self.state.choice)
                continue
            messages = decode_objects(part.values)
            origins = zip(places, keys, stamps, strict=True)
            if messages and (records := self._as_known(messages, keys)):
                yield from self._end_unless_like(replaces=False)
                self._records += records
                self._origins += origins
            else:
                for value, origin in zip(messages or part.values, origins, strict=True):
                    yield from self._read(value, batch.keeps, *origin)
        yield from self._end_table(self.state.choice)

    def _typed_run(self, values: Sequence[object], start: int) -> Sequence[Record]:
        """Return the messages from here on that can be read the quick way, if they are enough."""
        choice, settled = self.state.choice, self._learner.settled
        is_ready = settled.issuperset(choice.features) and not choice.replaces
        if not is_ready or self._settings.model.metric == "levenshtein":
            return ()
        if self._typed is None or self._typed[0] != (choice.features, settled):
            self._typed = (choice.features, settled), TypedReader(choice.features, settled)
        run = self._typed[1].read(values[start:])
        return run if len(run) >= min(_MESSAGES_AT_ONCE, len(values) - start) else ()

    def _as_known(
        self, messages: Sequence[Record], keys: list[bytes | None]
    ) -> Sequence[Record] | None:
        """Return the flat records, if `_read` would learn nothing from any of the messages."""
        learner = self._learner
        if self._are_flat_and_known(messages):
            return messages
        if not envelopes.are_bare(messages[:1], self._settings.fields):
            return None
        records = flatten_alike(messages)
        if records and learner.knows(records, keys, flatten(messages[0])[1]):
            return records if envelopes.are_bare(messages, self._settings.fields) else None
        return None

    def _are_flat_and_known(self, messages: Sequence[Record]) -> bool:
        """Known names are not enough: one may hold an object now, and a row may be a delete."""
        choice = self.state.choice
        if choice.replaces or not self._learner.settled.issuperset(chain.from_iterable(messages)):
            return False
        types = set(map(type, chain.from_iterable(map(dict.values, messages))))
        if dict in types or list not in types:
            return dict not in types
        lists = {name for one in messages for name, value in one.items() if type(value) is list}
        return all(choice.roles[name] is Role.LIST for name in lists)

    def _read(
        self,
        value: object,
        keeps: Callable[[int, str], bool] | None,
        place: int,
        key: bytes | None,
        timestamp: float | None,
    ) -> Iterator[Step]:
        if value is None and key is not None:
            yield from self._end_table(self.state.choice)
            yield Tombstone(place, key)
            return
        try:
            if type(value) is bytes and self.state.is_first_release:
                value = decode_json(value)
            elif not envelopes.is_large(value):
                value = envelopes.decode(value)
            if type(value) is dict and self._are_flat_and_known([value]):
                self._add(Entry(value), (place, key, timestamp))
                return
            entries = self._unwrap(value, place, keeps)
        except RecordError as error:
            yield Rejection(place, error.reason)
            return
        for entry in entries:
            yield from self._take(entry, place, key, timestamp)

    def _unwrap(
        self, message: object, place: int, keeps: Callable[[int, str], bool] | None
    ) -> list[Entry]:
        if self.state.is_first_release:
            return [envelopes.flat(Entry(message))]
        entries = envelopes.unwrap(message, self._settings.fields, is_former=self.state.is_former)
        if keeps is None or len(entries) == 1:
            return entries
        return [entry for entry in entries if keeps(place, _asked_model(entry, self._settings))]

    def _take(
        self, entry: Entry, place: int, key: bytes | None, timestamp: float | None
    ) -> Iterator[Step]:
        entry = self.state.identities.in_scope(entry, self._settings.most_series)
        if not key and (entry.replaces or entry.action == "truncate"):
            key = self.state.identities.key_of(entry)
            if key is None:
                self.state.choice = self.state.choice.guessing(_without_a_key(entry.series))
        choice = self.state.choice
        if entry.action == "skip":
            yield Gap(place)
        elif entry.action == "delete" and key is None:
            yield Rejection(place, "the deleted row's key is unknown; see --id-field", entry.record)
        elif entry.action != "insert":
            yield from self._end_table(choice)
            own = key if entry.action == "delete" else None
            yield Tombstone(place, own, entry.series, prefix=entry.key or b"")
        else:
            if entry.replaces and key:
                window = self._settings.model.window
                entry = self.state.identities.completed(entry, key, choice.categories, window)
            try:
                self._learner.study(entry, key, timestamp)
            except RecordError as error:
                yield Rejection(place, error.reason, entry.record)
                return
            is_full = len(self._records) * len(choice.features) > _MOST_CELLS
            if self.state.choice is not choice or is_full:
                yield from self._end_table(choice)
            yield from self._end_unless_like(replaces=entry.replaces)
            self._add(entry, (place, key, timestamp))
            if entry.kind is Kind.END and entry.series and self._settings.finds_series:
                yield from self._end_table(self.state.choice)
                yield Tombstone(place, None, entry.series, is_end=True)

    def _add(self, entry: Entry, origin: _Origin) -> None:
        if entry.envelope:
            self._entries[len(self._records)] = entry
        self._records.append(entry.record)
        self._origins.append(origin)

    def _end_unless_like(self, *, replaces: bool) -> Iterator[Step]:
        """A stray change of a database must not make the records around it replace each other."""
        first = self._entries.get(0)
        if replaces != (first is not None and first.replaces):
            yield from self._end_table(self.state.choice)

    def _end_table(self, choice: Choice) -> Iterator[Step]:
        if self._records:
            places, keys, stamps = map(list, zip(*self._origins, strict=True))
            rows = Rows(self._records, places, keys, stamps, self._entries)
            self._records, self._origins, self._entries = [], [], {}
            yield from self._tabulate(rows, choice)

    def _tabulate(self, rows: Rows, choice: Choice) -> Iterator[Step]:
        table, rejections, gaps = tabulate(rows, choice, self._settings, self.state.clock)
        yield from rejections
        yield from gaps
        if table and (late := self.state.late_series):
            table = late.renamed(table)
            self.state.choice = self.state.choice.guessing(*late.guesses)
        if table:
            yield table
