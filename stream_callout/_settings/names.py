"""A setting may name a feature by the end of its path: `latency` for `fields.latency`."""

from collections.abc import Collection, Hashable, Iterable
from typing import TypeVar

ALL_OTHERS = "*"  # in a setting by feature

Name = TypeVar("Name", bound=Hashable)


def ends_in(path: Hashable, end: Hashable) -> bool:
    is_text = isinstance(path, str) and isinstance(end, str)
    return path == end or (is_text and str(path).endswith(f".{end}"))


def meant_by(asked: Hashable, names: Collection[Name]) -> list[Name]:
    """Return the feature of that name, or else all whose paths end in it."""
    exact = [name for name in names if name == asked]
    return exact or [name for name in names if ends_in(name, asked)]


def asked_as(name: Hashable, asked: Iterable[Name], names: Collection[Hashable]) -> Name | None:
    """Return the fullest of a setting's names that means this one of the features, or None.

    A name that has become ambiguous means them all, so that no limit is lost.
    """
    meaning = [one for one in asked if one == name or (ends_in(name, one) and one not in names)]
    return max(meaning, key=lambda one: len(str(one)), default=None)
