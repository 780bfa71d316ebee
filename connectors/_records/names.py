"""Names of fields: their words, and how an option finds the field that it means."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from functools import lru_cache
from unicodedata import normalize

from .errors import InputError, printable, quote
from .limits import MAX_FIELDS
from .settings import ONE_MODEL, FieldSettings

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+")
_NAMES_SHOWN = 12


@lru_cache(MAX_FIELDS)
def words(name: str) -> tuple[str, ...]:
    """The words of the last part of a path: `meta.eventTime` has `event` and `time`."""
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
    """Whether an option's name is this field, or an object around it, in any letter case."""
    return f"{fold(name)}.".startswith(f"{fold(asked)}.")


def find(asked: str, names: Collection[str]) -> str | None:
    if asked in names:
        return asked
    return next((name for name in names if fold(name) == fold(asked)), None)


def split(asked: str | None, names: Collection[str]) -> tuple[str, ...]:
    """The fields that `A,B` means, as the records spell them. A field's name may hold a comma."""
    if not asked:
        return ()
    if whole := find(asked, names):
        return (whole,)
    parts = [] if asked == ONE_MODEL else [part.strip() for part in asked.split(",")]
    return tuple(find(part, names) or part for part in parts if part)


def check_names(fields: FieldSettings, seen: Collection[str], *, complete: bool) -> None:
    """Raise `InputError` for a field that an option names and the records do not have.

    While more fields may come (`complete` is false), only for one that looks like a misspelling.
    """
    by_flag = {
        "--features": fields.features,
        "--exclude": fields.exclude,
        "--id-field": (fields.id_field,) if fields.id_field else (),
        "--time-field": split(fields.time_field, seen),
        "--model-per": split(fields.model_per, seen),
    }
    asked = [(flag, name) for flag, names in by_flag.items() for name in names]
    spare = {fold(name): name for name in seen if not any(covers(a, name) for _, a in asked)}
    for flag, name in asked:
        if any(covers(name, field) for field in seen):
            continue
        problem = f"{flag}: there is no field {quote(name)}"
        by_last_part = [key for key in spare if key.endswith(f".{fold(name)}")]
        if close := by_last_part or get_close_matches(fold(name), spare, n=1, cutoff=0.7):
            raise InputError(f"{problem}; did you mean {quote(spare[close[0]])}?")
        if complete:
            raise InputError(f"{problem}; the fields are {printable(listed(list(seen)))}")


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
