"""What is known of a stream's fields, and how each record adds to it."""

from collections.abc import Sequence
from typing import Self

from msgspec import Struct, field, structs

from stream_callout import RecordError

from ..decode.entry import Entry, key_text
from ..decode.flat_json import Record
from ..errors import quote
from ..limits import remember
from ..schema import survey
from ..schema.choice import Choice
from ..schema.long_tables import with_series
from ..schema.new_names import NewNames
from ..settings import Settings
from ..values.names import fold, is_wanted
from ..values.numbers import are_packed, is_missing, to_number
from ..values.roles import Role, is_id
from ..values.zones import WallClock
from .columns import Columns
from .identities import Identities
from .late_series import LateSeries
from .table import Rows, model_name, tabulate

# A field that began with text still becomes a feature if as many numbers follow, so that one bad
# first record does no lasting harm. When its texts lead by this many, it is text for good.
_TEXTS_TO_SETTLE = 16
_LONGEST_KEPT = 25  # Characters. No decimal is so long.
_EVER_NEW = "ever new field names"


class FieldState(Struct):
    """It follows from the records so far, however they were batched.

    Attributes
    ----------
    doubts
        The lead of texts over numbers in each field that may yet become a feature.
    texts
        The values so far of those fields, in a database's rows.
    lengths
        Of the vectors among the features, in the model that records without a name share.
    own_lengths
        The same by the name of a model, with whether two of its records in a row have agreed.
    has_series
        Whether the first records came in envelopes that name series, each with its own fields.
    is_first_release
        Whether the models were begun by a release that took each message as one plain record.
    is_former
        Whether they were begun in format 3 or earlier, and so get the records as they did then.
    is_unordered
        Whether a look ahead has shown that the records are far from the order of their times.
    """

    choice: Choice
    doubts: dict[str, int] = {}
    lengths: dict[str, int] = {}
    new_names: NewNames = field(default_factory=NewNames, name="newcomers")
    late_series: LateSeries | None = None
    has_series: bool = False
    is_first_release: bool = False
    is_unordered: bool = False
    clock: WallClock = field(default_factory=WallClock)
    texts: dict[str, list[str]] = {}
    is_former: bool = False
    own_lengths: dict[str, dict[str, tuple[int, bool]]] = {}
    identities: Identities = field(default_factory=Identities)

    @classmethod
    def surveyed(
        cls, choice: Choice, sample: Sequence[Entry], settings: Settings, *, is_whole: bool = False
    ) -> Self:
        """Complete a choice with what the sample shows of series, vectors and maps."""
        sample, late_series = survey.without_strays(sample), None
        has_series = any(entry.series for entry in sample)
        if settings.finds_series and not has_series:
            records = [entry.record for entry in sample]
            columns = Columns(records, choice)
            times = columns.times()
            choice = with_series(
                choice, records, times, columns.numbers, settings, is_whole=is_whole
            )
            late_series = None if is_whole else LateSeries.watching(choice, records, times)
        if settings.finds_categories:
            choice = choice.with_categories(survey.repeating_names(sample, choice))
        return cls(
            choice,
            lengths=survey.usual_lengths(sample, choice),
            new_names=NewNames.expecting(survey.first_part(sample), choice.roles),
            late_series=late_series,
            has_series=has_series,
        )


class FieldLearner:
    """Gives a role to each field when it first has a value."""

    def __init__(self, settings: Settings, state: FieldState) -> None:
        self._settings = settings
        self._asked = set(map(fold, settings.fields.features))
        self._last_kind: object = None  # Of envelope, which is then announced already.
        self.state = state
        self.settled = self._settled_names()

    def knows(
        self, records: Sequence[Record], keys: Sequence[bytes | None], lengths: dict[str, int]
    ) -> bool:
        """Return whether there is nothing to study in these records, which have the same fields."""
        roles = self.state.choice.roles
        models = set(map(self._model_of, map(Entry, records), keys)) if lengths else ()
        return all(lengths.items() <= self._lengths_of(model).items() for model in models) and all(
            roles.get(name) is Role.EMPTY and all(is_missing(record[name]) for record in records)
            for name in records[0].keys() - self.settled
        )

    def study(self, entry: Entry, key: bytes | None, timestamp: float | None) -> None:
        """Learn from a flat record. One that is refused with `RecordError` changes no choice."""
        state, model = self.state, self._model_of(entry, key) if entry.lengths else None
        self._check_lengths(entry.lengths, model)
        if not entry.record.keys() <= self.settled:
            self._choose(entry, timestamp)
        if entry.envelope and self._last_kind != (entry.envelope, not entry.series):
            self._last_kind = entry.envelope, not entry.series
            state.choice = state.choice.guessing(*entry.guesses(self._settings))
        if entry.replaces and not state.choice.replaces:
            state.choice = structs.replace(state.choice, replaces=True)
        for path, length in entry.lengths.items():
            if f"{path}.0".removeprefix(".") in state.choice.features:
                self._note_length(model, path, length)

    def _model_of(self, entry: Entry, key: bytes | None) -> str | None:
        if self._settings.model_per_key:
            return key_text(key) if key else None
        series = entry.series if self._settings.finds_series else None
        return series or model_name(entry.record, self.state.choice.model_fields)

    def _lengths_of(self, model: str | None) -> dict[str, int]:
        if model is None:
            return self.state.lengths
        own = self.state.own_lengths.get(model, {})
        return {path: length for path, (length, is_agreed) in own.items() if is_agreed}

    def _note_length(self, model: str | None, path: str, length: int) -> None:
        """A model may begin at any time, and a stray first record must not fix its length."""
        if model is None:
            self.state.lengths[path] = length
            return
        own = self.state.own_lengths.get(model, {})
        own[path] = length, path in own and own[path][0] == length
        remember(self.state.own_lengths, model, own, self._settings.most_series)

    def _choose(self, entry: Entry, timestamp: float | None) -> None:
        state = self.state
        columns, doubts = self._open_questions(entry.record, self._kept_out(entry))
        packed = self._packed(entry, [*columns, *doubts]) if entry.replaces else []
        columns |= {name: [entry.record[name]] for name in packed}
        if columns:
            hints = {name: entry.envelope.role(name) for name in columns} if entry.envelope else {}
            hints |= dict.fromkeys(packed, Role.FEATURE)
            choice = structs.replace(state.choice, packed=(*state.choice.packed, *packed))
            choice = choice.extended(columns, self._settings, hints)
            choice = choice.guessing(
                survey.about_packed([n for n in packed if n in choice.features])
            )
            self._check_usable(entry, timestamp, choice)
            for name in columns:
                doubts[name] = int(choice.roles[name] is Role.TEXT and not hints.get(name))
            state.choice = state.choice if choice == state.choice else choice
        if doubts:
            merged = state.doubts | doubts
            state.doubts = {name: n for name, n in merged.items() if 0 < n < _TEXTS_TO_SETTLE}
            if self._settings.finds_categories and not state.is_first_release:
                texts = [name for name, lead in doubts.items() if lead >= _TEXTS_TO_SETTLE]
                state.choice = state.choice.with_categories(texts)
            state.texts = {name: own for name, own in state.texts.items() if name in state.doubts}
            self.settled = self._settled_names()

    def _packed(self, entry: Entry, names: list[str]) -> list[str]:
        """Return those of a row's open fields whose texts so far show decimals in Base64."""
        found, texts = [], self.state.texts
        for name in names:
            is_free = not (is_id(name) or (entry.envelope and entry.envelope.role(name)))
            if is_free and isinstance(value := entry.record[name], str) and not is_missing(value):
                texts[name] = [*texts.get(name, ()), value[:_LONGEST_KEPT]]
                if are_packed(texts[name], is_row=True):
                    found.append(name)
        return found

    def _kept_out(self, entry: Entry) -> set[str]:
        state, fields = self.state, self._settings.fields
        new = [name for name in entry.record if name not in state.choice.roles]
        new = [name for name in new if fold(name) not in self._asked] if self._asked else new
        if not new:
            return set()
        series = entry.series or model_name(entry.record, state.choice.model_fields) or ""
        kept_out = set(new).difference(state.new_names.admit(series, new))
        if kept_out and not any(guess.startswith(_EVER_NEW) for guess in state.choice.guesses):
            name = min(kept_out)
            if is_wanted(name, fields):
                state.choice = state.choice.guessing(
                    f"{_EVER_NEW}, such as {quote(name)}, are left out unless they keep coming;"
                    " see --features and --exclude"
                )
        return kept_out

    def _open_questions(
        self, record: Record, kept_out: set[str]
    ) -> tuple[dict[str, list[object]], dict[str, int]]:
        """Return the fields that this record gives a role to, and the doubts that it changes."""
        choice = self.state.choice
        columns: dict[str, list[object]] = {}
        doubts: dict[str, int] = {}
        for name, value in record.items():
            if name in self.settled or name in kept_out:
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

    def _check_lengths(self, lengths: dict[str, int], model: str | None) -> None:
        known = self._lengths_of(model)
        for path, length in lengths.items():
            if length != (expected := known.get(path, length)):
                what = quote(path) if path else "the record"
                raise RecordError(f"{what} has length {length}, where {expected} is expected")

    def _check_usable(self, entry: Entry, timestamp: float | None, choice: Choice) -> None:
        settings, before = self._settings, self.state.choice
        is_strict = settings.model.missing == "reject" and not settings.fields.features
        if is_strict and before.features and not (entry.series and self.state.has_series):
            for name in choice.features:
                if before.roles.get(name) is not Role.FEATURE:
                    raise RecordError(f"{quote(name)} is a new feature, and --missing is reject")
        rows = Rows([entry.record], [0], [None], [timestamp], {0: entry})
        for rejection in tabulate(rows, choice, settings).rejections:
            raise RecordError(rejection.reason)

    def _settled_names(self) -> set[str]:
        roles = self.state.choice.roles
        return {name for name in roles if roles[name] is not Role.EMPTY} - self.state.doubts.keys()
