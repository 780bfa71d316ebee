"""Which fields are features, which is the id and which the time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from msgspec import Struct, structs

from stream_callout import RecordError

from ..errors import printable
from ..limits import MAX_CATEGORIES, MAX_FEATURES, MAX_FIELDS, MAX_NAME_LENGTH, TOO_MANY_FIELDS
from ..settings import FieldSettings, Settings
from ..values import roles
from ..values.names import (
    covers,
    find,
    fold,
    is_named,
    listed,
    plain,
    preference,
    split,
    with_full_names,
    words,
)
from ..values.numbers import as_number
from ..values.roles import Role
from ..values.times import CALENDAR_PARTS, DAY_OF_YEAR_NAMES, IN_UTC, Spelling

Columns = Mapping[str, Sequence[object]]  # By field, the values seen that are not missing.

_MOST_GUESSES = 32
_NOT_WORTH_LISTING = (Role.MODEL, Role.ENVELOPE)
_NAMING = (Role.TEXT, Role.REFERENCE, Role.ID)


class Choice(Struct, frozen=True):
    """The role of each field seen so far, and how its numbers and times are written.

    Attributes
    ----------
    id_parts
        The fields of an id that is spread over several. The first is `id_field`.
    time_parts
        The field for each part of a time that is spread over several. The first is `time_field`.
    timezone
        Of the times that name none. It is fixed with the fields, so that times never jump.
    packed
        The features whose values are decimals in Base64.
    units
        Of the features whose values carry one.
    replaces
        Whether any record was a database's row, which takes the place of the one with its key.
    guesses
        A line for the user on each thing that was assumed.
    """

    roles: dict[str, Role] = {}
    features: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    id_field: str | None = None
    id_parts: tuple[str, ...] = ()
    time_field: str | None = None
    time_parts: dict[str, str] = {}
    model_fields: tuple[str, ...] = ()
    time_format: str | None = None
    timezone: str | None = None
    decimal: str = "."
    packed: tuple[str, ...] = ()
    units: dict[str, str] = {}
    replaces: bool = False
    guesses: tuple[str, ...] = ()

    @classmethod
    def empty(cls, settings: Settings) -> Self:
        fields = settings.fields
        if fields.time_format == IN_UTC:
            return cls(decimal=fields.decimal or ".")
        timezone = settings.model.timezone
        return cls(time_format=fields.time_format, timezone=timezone, decimal=fields.decimal or ".")

    @property
    def spelling(self) -> Spelling:
        says_utc = {"utc", "gmt"}.intersection(words(self.time_field or ""))
        return Spelling(self.time_format, self.decimal, None if says_utc else self.timezone)

    @property
    def used(self) -> set[str | None]:
        parts = *self.id_parts, *self.time_parts.values(), *self.model_fields
        return {*self.features, *self.categories, self.id_field, self.time_field, *parts, None}

    def having(self, *wanted: Role) -> list[str]:
        return [name for name, role in self.roles.items() if role in wanted]

    def extended(
        self, columns: Columns, settings: Settings, hints: Mapping[str, Role | None]
    ) -> Self:
        """Give a role to each of these fields. An option beats a hint, and a hint the values."""
        names = self.roles | dict.fromkeys(columns)
        settings = with_full_names(settings, names)
        fields = settings.fields
        model_fields, time_fields = split(fields.model_per, names), split(fields.time_field, names)
        id_fields = split(fields.id_field, names)
        found = {
            name: self._asked_category(name, values, settings)
            or _asked_role(name, fields, model_fields, id_fields, time_fields)
            or self._recognise(name, values, settings, hints.get(name))
            for name, values in columns.items()
        }
        if settings.model.metric == "levenshtein" and not fields.features and not self.features:
            found |= _text_feature(found, columns)
        elif not self.features and Role.FEATURE not in found.values() and not fields.features:
            found |= {} if settings.every else _counter_feature(found)
        known = self.roles | found
        if len(known) > MAX_FIELDS:
            raise RecordError(TOO_MANY_FIELDS)
        if max(map(len, found), default=0) > MAX_NAME_LENGTH:
            raise RecordError(f"a field's name is longer than the limit of {MAX_NAME_LENGTH:,}")
        times = [name for name, role in known.items() if role is Role.TIME]
        time_field = find(time_fields[0], known) if time_fields else _best(times, roles.TIME_NAMES)
        id_field = find(id_fields[0], known) if id_fields else _best_id(known)
        return structs.replace(
            self,
            roles=known,
            features=_features(known, settings),
            categories=_categories(known),
            id_field=self.id_field or id_field,
            id_parts=id_fields if len(id_fields) > 1 else self.id_parts,
            time_field=self.time_field or time_field,
            time_parts=_parts(time_fields) or self.time_parts,
            model_fields=model_fields or self.model_fields,
        )

    def with_categories(self, names: Iterable[str]) -> Self:
        """Return this choice, in which these texts and ids take part."""
        new = [n for n in names if self.roles[n] in _NAMING and roles.may_be_a_category(n)]
        new = new[: max(0, MAX_CATEGORIES - len(self.categories))]
        if not new:
            return self
        known = self.roles | dict.fromkeys(new, Role.CATEGORY)
        return structs.replace(self, roles=known, categories=_categories(known))

    def guessing(self, *guesses: str | None) -> Self:
        """Return this choice, with those of the lines that it does not have yet."""
        new = [printable(guess) for guess in guesses if guess and guess not in self.guesses]
        merged = tuple(dict.fromkeys([*self.guesses, *new]))[:_MOST_GUESSES]
        return self if merged == self.guesses else structs.replace(self, guesses=merged)

    def news(self, earlier: Self) -> list[str]:
        """Return what to tell a user who knows of an earlier choice."""
        lines = [guess for guess in self.guesses if guess not in earlier.guesses]
        return [*lines, self.describe()] if self.used != earlier.used else lines

    def describe(self) -> str:
        """Say in one line what is used and what is left out."""
        special = {
            "time": " + ".join(self.time_parts.values()) or self.time_field,
            "id": " + ".join(self.id_parts) or self.id_field,
            "a model per": ", ".join(self.model_fields) or None,
        }
        used = self.used
        left_out = [
            f"{name} ({role})"
            for name, role in self.roles.items()
            if name not in used and role not in _NOT_WORTH_LISTING
        ]
        parts = [f"features: {listed(self.features) or 'none'}"]
        parts += [f"categories: {listed(self.categories)}"] if self.categories else []
        parts += [f"{label}: {name}" for label, name in special.items() if name is not None]
        parts.append(f"left out: {listed(left_out) or 'nothing'}")
        return printable("; ".join(parts))

    def _asked_category(
        self, name: str, values: Sequence[object], settings: Settings
    ) -> Role | None:
        """Text among `--features` is one too, but there true and false are 1 and 0."""
        fields = settings.fields
        if not settings.takes_text or is_named(name, fields.exclude):
            return None
        if is_named(name, settings.named_categories):
            return Role.CATEGORY
        if settings.model.categories == "auto" and is_named(name, fields.features):
            texts = [
                v for v in values if isinstance(v, str) and as_number(v, name, self.decimal) is None
            ]
            is_text = 2 * len(texts) > len(values) and name not in self.units
            return Role.CATEGORY if is_text else None
        return None

    def _recognise(
        self, name: str, values: Sequence[object], settings: Settings, hint: Role | None
    ) -> Role:
        role = hint or roles.recognise(name, values, self.decimal)
        if role is not Role.FEATURE:
            return role
        metric = settings.model.metric
        is_coordinate = plain(name) in roles.LATITUDE_NAMES + roles.LONGITUDE_NAMES
        unwanted = metric == "levenshtein" or (metric == "haversine" and not is_coordinate)
        return Role.UNUSED if unwanted or settings.fields.features else role


def _asked_role(
    name: str,
    fields: FieldSettings,
    model_fields: Sequence[str],
    id_fields: Sequence[str],
    time_fields: Sequence[str],
) -> Role | None:
    for role, names in (
        (Role.EXCLUDED, fields.exclude),
        (Role.FEATURE, [asked for asked in fields.features if fold(asked) == fold(name)]),
        (Role.MODEL, model_fields),
        (Role.ID, id_fields),
        (Role.TIME, time_fields),
        (Role.FEATURE, fields.features),
    ):
        if is_named(name, names):
            return role
    return None


def _parts(time_fields: Sequence[str]) -> dict[str, str]:
    """Two fields are a date and a time of day. More count down from the year."""
    if len(time_fields) < 2:
        return {}
    if plain(time_fields[1]) in DAY_OF_YEAR_NAMES:
        return dict(zip(("year", "day_of_year", *CALENDAR_PARTS[3:]), time_fields, strict=False))
    has_date = len(time_fields) == 2 and plain(time_fields[0]) != "year"
    return dict(zip(("date", "clock") if has_date else CALENDAR_PARTS, time_fields, strict=False))


def _features(known: dict[str, Role], settings: Settings) -> tuple[str, ...]:
    features = [name for name, role in known.items() if role is Role.FEATURE]
    if len(features) > MAX_FEATURES:
        raise RecordError(
            f"there are more features than the limit of {MAX_FEATURES:,}; choose with --features"
        )
    if asked := settings.fields.features:
        features.sort(key=lambda name: [*(covers(each, name) for each in asked), True].index(True))
    elif settings.model.metric == "haversine":
        features.sort(key=lambda name: plain(name) in roles.LONGITUDE_NAMES)
    return tuple(features)


def _categories(known: dict[str, Role]) -> tuple[str, ...]:
    return tuple(name for name, role in known.items() if role is Role.CATEGORY)


def _text_feature(found: dict[str, Role], columns: Columns) -> dict[str, Role]:
    """Return the field for an edit distance: one named like a message, or the longest text."""
    texts = [name for name, role in found.items() if role is Role.TEXT]
    named = [name for name in found if plain(name) in roles.TEXT_NAMES and columns[name]]
    best = _best([name for name in named if found[name] is not Role.EXCLUDED], roles.TEXT_NAMES)
    best = best or max(
        sorted(texts), key=lambda name: sum(len(str(v)) for v in columns[name]), default=None
    )
    return dict.fromkeys(texts, Role.UNUSED) | {best: Role.FEATURE} if best else {}


def _counter_feature(found: dict[str, Role]) -> dict[str, Role]:
    """With nothing else to compare, a field that only looks like a row number is the feature."""
    counters = [
        name
        for name, role in found.items()
        if role in (Role.ROW_NUMBER, Role.COUNTER)
        if not (plain(name) in roles.ROW_NUMBER_NAMES or roles.is_id(name))
    ]
    has_text = not {Role.TEXT, Role.CATEGORY}.isdisjoint(found.values())
    return {} if has_text else dict.fromkeys(counters[-1:], Role.FEATURE)


def _best_id(known: dict[str, Role]) -> str | None:
    """Return a field that names the record itself, which `user_id` and `user.id` do not."""
    candidates = [
        name
        for name, role in known.items()
        if "." not in name.removesuffix(".")
        and (role is Role.ROW_NUMBER or (role is Role.ID and roles.names_the_record(name)))
    ]
    return _best(candidates, roles.RECORD_ID_NAMES)


def _best(names: Iterable[str], known: Sequence[str]) -> str | None:
    return min(names, key=lambda name: preference(name, known), default=None)
