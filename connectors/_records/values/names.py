"""Names of fields: their words, and how an option finds the field that it means."""

import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from unicodedata import normalize

from msgspec import structs

from stream_callout._settings import BY_FEATURE
from stream_callout._settings.names import ALL_OTHERS, meant_by

from ..errors import InputError, printable, quote
from ..limits import MAX_FIELDS
from ..settings import ONE_MODEL, FieldSettings, Settings

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+")
_NAMES_SHOWN = 12
_TAKE_ENDS = ("--categories", "--features", "--exclude")  # Of a path, as `with_full_names` says.


@lru_cache(MAX_FIELDS)
def words(name: str) -> tuple[str, ...]:
    """Return the words of the last part of a path: `meta.eventTime` has `event` and `time`."""
    return tuple(word.lower() for word in _WORD.findall(name.rpartition(".")[2] or name))


def plain(name: str) -> str:
    return "".join(words(name))


def preference(name: str, known: Sequence[str]) -> tuple[int, int, str]:
    """Sort key: the best-known name first, whatever the order of the fields."""
    rank = known.index(plain(name)) if plain(name) in known else len(known)
    return rank, name.count("."), name.lower()


@lru_cache(MAX_FIELDS)
def fold(name: str) -> str:
    return normalize("NFKC", name).strip().casefold().replace(" ", "_")


def covers(asked: str, name: str) -> bool:
    """Return whether an option's name is this field, or an object around it, in any letter case."""
    return f"{fold(name)}.".startswith(f"{fold(asked)}.")


def is_named(name: str, asked: Iterable[str]) -> bool:
    """Return whether any of an option's names covers this field."""
    return any(covers(each, name) for each in asked)


def is_wanted(name: str, fields: FieldSettings) -> bool:
    """Return whether `--features` and `--exclude` let a field be a feature."""
    is_asked = not fields.features or is_named(name, fields.features)
    return is_asked and not is_named(name, fields.exclude)


def in_full(asked: str, names: Collection[str]) -> list[str]:
    """Return the fields whose paths end in an option's name, unless that covers one as it is."""
    ending = [name for name in names if fold(name).endswith(f".{fold(asked)}")]
    return ending if ending and not any(covers(asked, name) for name in names) else [asked]


def with_full_names(settings: Settings, names: Collection[str]) -> Settings:
    """Return settings whose options that choose features name these fields in full."""

    def full(asked: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for each in asked for name in in_full(each, names))

    fields, model = settings.fields, settings.model
    if categories := full(settings.named_categories):
        model = structs.replace(model, categories=categories)
    fields = structs.replace(fields, features=full(fields.features), exclude=full(fields.exclude))
    return structs.replace(settings, fields=fields, model=model)


def find(asked: str, names: Collection[str]) -> str | None:
    if asked in names:
        return asked
    return next((name for name in names if fold(name) == fold(asked)), None)


def split(asked: str | None, names: Collection[str]) -> tuple[str, ...]:
    """Return the fields that `A,B` means, as the records spell them.

    A field's name may hold a comma.
    """
    if not asked:
        return ()
    if whole := find(asked, names):
        return (whole,)
    parts = [] if asked == ONE_MODEL else [part.strip() for part in asked.split(",")]
    return tuple(find(part, names) or part for part in parts if part)


def check_names(settings: Settings, seen: Collection[str], *, complete: bool) -> None:
    """Raise `InputError` for a field that an option names and the records do not have.

    While more fields may come (`complete` is false), only for one that looks like a misspelling.
    """
    fields = settings.fields
    by_flag = {
        "--categories": settings.named_categories,
        "--features": fields.features,
        "--exclude": fields.exclude,
        "--id-field": split(fields.id_field, seen),
        "--time-field": split(fields.time_field, seen),
        "--model-per": split(fields.model_per, seen),
    }
    asked = [(flag, name) for flag, names in by_flag.items() for name in names]
    spare = [name for name in seen if not any(covers(each, name) for _, each in asked)]
    for flag, name in asked:
        found = in_full(name, seen) if flag in _TAKE_ENDS else [name]
        _refuse_ambiguous(flag, name, found)
        if not any(covers(found[0], field) for field in seen):
            _refuse(flag, "field", name, spare, seen if complete else None)


def check_rules(settings: Settings, features: Sequence[str], *, complete: bool) -> None:
    """Do as `check_names` does, for the rules by feature. Their names must be spelt exactly."""
    if settings.every:
        features = [count_name(features), *features]
    rules = {f"--{name}": getattr(settings.model, name) for name in BY_FEATURE}
    for number, section in enumerate(settings.rules, 1):
        rules |= {f"rule {number}: {name}": section.settings.get(name) for name in BY_FEATURE}
    for setting, rule in rules.items():
        flag = setting.replace("_", "-")
        named = [str(name) for name in rule if name != ALL_OTHERS] if isinstance(rule, dict) else []
        spare = [name for name in features if name not in named]
        for name in named:
            _refuse_ambiguous(flag, name, found := meant_by(name, features))
            if not found:
                _refuse(flag, "feature", name, spare, features if complete else None)


def count_name(features: Collection[str]) -> str:
    """Return the name of the feature that `--every` adds."""
    return "record_count" if "count" in features else "count"


def _refuse_ambiguous(flag: str, name: str, found: Sequence[str]) -> None:
    if len(found) > 1:
        raise InputError(f"{flag}: {quote(name)} may be {' or '.join(map(quote, found))}")


def _refuse(
    flag: str, kind: str, name: str, spare: list[str], known: Collection[str] | None
) -> None:
    """Raises if one of the `spare` names is close, or if all the names are `known`."""
    problem = f"{flag}: there is no {kind} {quote(name)}"
    by_fold = {fold(each): each for each in spare}
    by_last_part = [key for key in by_fold if key.endswith(f".{fold(name)}")]
    if close := by_last_part or get_close_matches(fold(name), by_fold, n=1, cutoff=0.7):
        raise InputError(f"{problem}; did you mean {quote(by_fold[close[0]])}?")
    if known is not None:
        raise InputError(f"{problem}; the {kind}s are {printable(listed(list(known)))}")


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
