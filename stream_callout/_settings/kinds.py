"""The kinds of value that settings take: how each is checked, and how it is written as text."""

import math
import re
from collections.abc import Callable
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, NamedTuple

_LARGEST_COUNT = 2**53
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


class Kind(NamedTuple):
    """`plain` gives a value in the form that is stored, and `parse` reads a flag's text.

    Each raises a `ValueError` that completes "<name> must be".
    """

    plain: Callable[[Any], Any]
    parse: Callable[[str], Any]
    metavar: str

    def checked(self, name: str, value: Any) -> Any:
        try:
            return self.plain(value)
        except ValueError as error:
            raise ValueError(f"{name} must be {error}") from None

    def or_none(self) -> "Kind":
        return self._replace(plain=lambda value: None if value is None else self.plain(value))


def whole_number(least: int, most: int = _LARGEST_COUNT) -> Kind:
    def plain(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"a whole number of at least {least}, not {value!r}")
        if int(value) > most:
            raise ValueError(f"at most {most:,}, not {int(value):,}")
        return int(value)

    return Kind(plain, lambda text: _converted(int, text), "N")


def one_of(*words: str) -> Kind:
    def plain(value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            raise ValueError(f"{' or '.join(map(repr, words))}, not {value!r}")
        return str(value)

    return Kind(plain, str, f"[{'|'.join(words)}]")


def parse_duration(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", text.strip())
    if not match or not float(match[1]):
        raise ValueError(f"a duration such as 90, 15m, 12h or 7d, not {text!r}")
    return float(match[1]) * _SECONDS[match[2]]


def _converted(convert: Callable[[str], Any], text: str) -> Any:
    """Text that does not convert is left for `plain` to refuse, in its own words."""
    try:
        return convert(text)
    except ValueError:
        return text


def _positive(value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"a finite number above 0, not {value!r}")
    return float(value)


def _seconds(value: Any) -> float:
    return _positive(value.total_seconds() if isinstance(value, timedelta) else value)


def _truth(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"True or False, not {value!r}")
    return bool(value)


POSITIVE = Kind(_positive, lambda text: _converted(float, text), "NUMBER")
DURATION = Kind(_seconds, parse_duration, "DURATION")
SWITCH = Kind(_truth, bool, "")
