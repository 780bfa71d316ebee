"""The kinds of value that settings take: how each is checked, and how it is written as text."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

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


def _minority(value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 0.5:
        raise ValueError(f"a share above 0 and under 0.5, such as 0.02, not {value!r}")
    return float(value)


def _seconds(value: Any) -> float:
    return _positive(value.total_seconds() if isinstance(value, timedelta) else value)


def _truth(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"True or False, not {value!r}")
    return bool(value)


def by_feature(kind: Kind) -> Kind:
    """Allow one value for all features, or a dict. As text, `name=value` with commas between."""

    def plain(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return kind.plain(value)
        return {_name(name): kind.plain(each) for name, each in value.items()}

    def parse(text: str) -> Any:
        if "=" not in text:
            return kind.parse(text)
        pairs = [part.rpartition("=") for part in text.split(",")]
        if not all(name.strip() for name, _, _ in pairs):
            raise ValueError(f"one value, or name=value for each feature, not {text!r}")
        return {name.strip(): kind.parse(value.strip()) for name, _, value in pairs}

    return Kind(plain, parse, f"[NAME=]{kind.metavar.strip('[]')},...")


def _name(name: Any) -> str | int:
    if not isinstance(name, str | Integral):
        raise ValueError(f"by features' names or positions, not {name!r}")
    return str(name) if isinstance(name, str) else int(name)


def _amount_or_share(value: Any) -> float | str:
    is_share = isinstance(value, str) and value.endswith("%")
    number = _converted(float, value[:-1]) if is_share else value
    if (
        isinstance(number, bool)
        or not isinstance(number, Real)
        or not 0 <= float(number) < math.inf
    ):
        raise ValueError(f"a number from 0, or a share such as '20%', not {value!r}")
    return str(value) if is_share else float(number)


def _limit(value: Any) -> float:
    """An infinite one is none, which lets one feature or one model out of a general limit."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise ValueError(f"a number in the feature's own unit, not {value!r}")
    return float(value)


def _categories(value: Any) -> str | tuple[str | int, ...]:
    if isinstance(value, str) and value == "auto":
        return "auto"
    if value is not None and (isinstance(value, str) or not isinstance(value, Iterable)):
        raise ValueError(f"'auto' or a list of features, not {value!r}")
    return () if value is None else tuple(sorted(set(map(_name, value)), key=repr))


def _parse_categories(text: str) -> Any:
    names = [name.strip() for name in text.split(",") if name.strip()]
    return text if text == "auto" else [] if text == "none" else names


def _switch_or_auto(value: Any) -> bool | str:
    if value not in (True, False, "auto"):
        raise ValueError(f"True, False or 'auto', not {value!r}")
    return "auto" if value == "auto" else bool(value)


def _timezone(value: Any) -> str:
    try:
        return ZoneInfo(str(value)).key
    except (KeyError, ValueError, OSError):
        closest = get_close_matches(str(value), sorted(available_timezones()), 1)
        example = closest[0] if closest else "Europe/Berlin"
        raise ValueError(f"an IANA name such as {example!r}, not {value!r}") from None


def _periods(value: Any) -> tuple[tuple[float, float], ...]:
    try:
        given = [] if value is None else list(value)
        periods = tuple((moment_of(start), moment_of(end)) for start, end in given)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"pairs of a start and an end, each a time, not {value!r}") from None
    for period, (start, end) in zip(given, periods, strict=True):
        if not start < end:
            raise ValueError(f"periods that end after they start, not {period!r}")
    return periods


def moment_of(time: Any, zone: tzinfo = UTC) -> float:
    """Return the seconds of a time, which is in `zone` unless it has its own."""
    if isinstance(time, str):
        time = _converted(float, time)
    if isinstance(time, Real) and not isinstance(time, bool):
        return float(time)
    moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time).strip())
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _parse_periods(text: str) -> Any:
    periods = [part.split("/") for part in text.split(",") if part.strip()]
    if any(len(period) != 2 for period in periods):
        raise ValueError(f"START/END, such as 2026-03-01T02:00/2026-03-01T04:00, not {text!r}")
    return periods


_SWITCHES = {"on": True, "true": True, "off": False, "false": False}

AMOUNT_OR_SHARE = Kind(_amount_or_share, lambda text: _converted(float, text), "AMOUNT")
LIMIT = Kind(_limit, lambda text: _converted(float, text), "NUMBER")
CATEGORIES = Kind(_categories, _parse_categories, "[auto|none|A,B,...]")
PERIODS = Kind(_periods, _parse_periods, "START/END,...")
SWITCH_OR_AUTO = Kind(
    _switch_or_auto, lambda text: _SWITCHES.get(text.lower(), text), "[auto|on|off]"
)
TIMEZONE = Kind(_timezone, str, "ZONE")
POSITIVE = Kind(_positive, lambda text: _converted(float, text), "NUMBER")
MINORITY = Kind(_minority, lambda text: _converted(float, text), "SHARE")
DURATION = Kind(_seconds, parse_duration, "DURATION")
SWITCH = Kind(_truth, bool, "")
