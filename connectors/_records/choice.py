"""Which fields are features, which is the id and which the time."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Self
from unicodedata import normalize

from msgspec import Struct, structs

from stream_callout import RecordError

from . import roles
from .errors import InputError, printable, quote
from .limits import MAX_FEATURES, MAX_FIELDS, MAX_NAME_LENGTH, TOO_MANY_FIELDS
from .roles import Role
from .settings import FieldSettings, Settings

_NAMES_SHOWN = 12


class Choice(Struct, frozen=True):
    """The role of each field seen so far, and how its numbers and times are written."""

    roles: dict[str, Role] = {}
    features: tuple[str, ...] = ()
    id_field: str | None = None
    time_field: str | None = None
    model_field: str | None = None
    time_format: str | None = None
    decimal: str = "."

    @property
    def used(self) -> set[str | None]:
        return {*self.features, self.id_field, self.time_field, self.model_field, None}

    def extended(self, columns: Mapping[str, Sequence[object]], settings: Settings) -> Self:
        """Give a role to each of these fields, from the values in it that are not missing."""
        fields = settings.fields
        found = {
            name: _asked_role(name, fields) or self._recognise(name, values, settings)
            for name, values in columns.items()
        }
        if settings.model.metric == "levenshtein" and not fields.features and not self.features:
            found |= _text_feature(found, columns)
        elif not self.features and Role.FEATURE not in found.values() and not fields.features:
            found |= _counter_feature(found)
        known = self.roles | found
        if len(known) > MAX_FIELDS:
            raise RecordError(TOO_MANY_FIELDS)
        if max(map(len, found), default=0) > MAX_NAME_LENGTH:
            raise RecordError(f"a field's name is longer than the limit of {MAX_NAME_LENGTH:,}")
        times = [name for name, role in known.items() if role is Role.TIME]
        return structs.replace(
            self,
            roles=known,
            features=_features(known, settings),
            id_field=self.id_field or _pick(fields.id_field, known, _best_id(known)),
            time_field=self.time_field
            or _pick(fields.time_field, known, _best(times, roles.TIME_NAMES)),
            model_field=self.model_field or _pick(fields.model_per, known, None),
        )

    def _recognise(self, name: str, values: Sequence[object], settings: Settings) -> Role:
        role = roles.recognise(name, values, self.decimal)
        if role is not Role.FEATURE:
            return role
        metric = settings.model.metric
        is_coordinate = roles.plain(name) in roles.LATITUDE_NAMES + roles.LONGITUDE_NAMES
        unwanted = metric == "levenshtein" or (metric == "haversine" and not is_coordinate)
        return Role.UNUSED if unwanted or settings.fields.features else role

    def describe(self) -> str:
        """Say in one line what is used and what is left out."""
        special = {"time": self.time_field, "id": self.id_field, "a model per": self.model_field}
        used = self.used
        left_out = [f"{name} ({role})" for name, role in self.roles.items() if name not in used]
        parts = [f"features: {_listed(self.features) or 'none'}"]
        parts += [f"{label}: {name}" for label, name in special.items() if name is not None]
        parts.append(f"left out: {_listed(left_out) or 'nothing'}")
        return printable("; ".join(parts))


def check_names(fields: FieldSettings, seen: Collection[str], *, complete: bool) -> None:
    """Raise `InputError` for a field that an option names and the records do not have.

    While more fields may come (`complete` is false), only for one that looks like a misspelling.
    """
    asked = [("--features", name) for name in fields.features]
    asked += [("--exclude", name) for name in fields.exclude]
    single = {
        "--id-field": fields.id_field,
        "--time-field": fields.time_field,
        "--model-per": fields.model_per,
    }
    asked += [(flag, name) for flag, name in single.items() if name]
    spare = {_fold(name): name for name in seen if not _asked_role(name, fields)}
    for flag, name in asked:
        if any(covers(name, field) for field in seen):
            continue
        problem = f"{flag}: there is no field {quote(name)}"
        by_last_part = [key for key in spare if key.endswith(f".{_fold(name)}")]
        if close := by_last_part or get_close_matches(_fold(name), spare, n=1, cutoff=0.7):
            raise InputError(f"{problem}; did you mean {quote(spare[close[0]])}?")
        if complete:
            raise InputError(f"{problem}; the fields are {printable(_listed(list(seen)))}")


def covers(asked: str, name: str) -> bool:
    """Whether an option's name is this field, or an object around it, in any letter case."""
    return f"{_fold(name)}.".startswith(f"{_fold(asked)}.")


def _fold(name: str) -> str:
    return normalize("NFKC", name).strip().casefold().replace(" ", "_")


def _asked_role(name: str, fields: FieldSettings) -> Role | None:
    for role, names in (
        (Role.EXCLUDED, fields.exclude),
        (Role.FEATURE, [asked for asked in fields.features if _fold(asked) == _fold(name)]),
        (Role.MODEL, [fields.model_per]),
        (Role.ID, [fields.id_field]),
        (Role.TIME, [fields.time_field]),
        (Role.FEATURE, fields.features),
    ):
        if any(asked and covers(asked, name) for asked in names):
            return role
    return None


def _features(known: dict[str, Role], settings: Settings) -> tuple[str, ...]:
    features = [name for name, role in known.items() if role is Role.FEATURE]
    if len(features) > MAX_FEATURES:
        raise RecordError(
            f"there are more features than the limit of {MAX_FEATURES:,}; choose with --features"
        )
    if asked := settings.fields.features:
        features.sort(key=lambda name: [covers(each, name) for each in asked].index(True))
    elif settings.model.metric == "haversine":
        features.sort(key=lambda name: roles.plain(name) in roles.LONGITUDE_NAMES)
    return tuple(features)


def _text_feature(
    found: dict[str, Role], columns: Mapping[str, Sequence[object]]
) -> dict[str, Role]:
    """The field that an edit distance compares: one named like a message, or the longest text."""
    texts = [name for name, role in found.items() if role is Role.TEXT]
    named = [name for name in found if roles.plain(name) in roles.TEXT_NAMES and columns[name]]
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
        if role is Role.ROW_NUMBER and roles.plain(name) not in roles.ROW_NUMBER_NAMES
    ]
    return dict.fromkeys(counters[-1:], Role.FEATURE)


def _best_id(known: dict[str, Role]) -> str | None:
    """A field that names the record itself, which `user_id` and `user.id` do not."""
    candidates = [
        name
        for name, role in known.items()
        if "." not in name
        and (
            role is Role.ROW_NUMBER
            or (role is Role.ID and roles.plain(name) in roles.RECORD_ID_NAMES)
        )
    ]
    return _best(candidates, roles.RECORD_ID_NAMES)


def _best(names: Iterable[str], known: Sequence[str]) -> str | None:
    return min(names, key=lambda name: roles.preference(name, known), default=None)


def _pick(asked: str | None, names: Collection[str], recognised: str | None) -> str | None:
    if asked is None:
        return recognised
    if asked in names:
        return asked
    return next((name for name in names if _fold(name) == _fold(asked)), None)


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
