"""Numbers that carry their unit, as tools print them: 950µs, 1m3.5s, 3 MiB, 101.5 W."""

import re
from collections import Counter
from collections.abc import Sequence

from .numbers import to_number

MILLISECONDS, BYTES = "milliseconds", "bytes"

_MILLISECONDS_IN = {"ns": 1e-6, "us": 1e-3, "µs": 1e-3, "ms": 1, "s": 1e3, "m": 6e4, "h": 3.6e6}
_SPAN = re.compile(rf"([0-9]++(?:\.[0-9]++)?)\s?({'|'.join(_MILLISECONDS_IN)})")
_DURATION = re.compile(f"(?:{_SPAN.pattern})++")
_MINUTES_ALONE = re.compile(r"[0-9.]+\s?m")
_BYTES_IN = {"B": 1, "kB": 1000} | {
    f"{prefix}{suffix}": base**power
    for power, prefix in enumerate("KMGTP", 1)
    for suffix, base in (("B", 1000), ("iB", 1024), ("i", 1024))
}
_QUANTITY = re.compile(r"([-+]?[0-9][0-9.,]{0,30})\s?([A-Za-zµ°][A-Za-z/²³]{0,7})")
_FEWEST_VALUES = 8  # Fewer may well be names.


def duration(text: str) -> float | None:
    """Return the milliseconds of a text such as `1m3s`, or None."""
    if not _DURATION.fullmatch(text):
        return None
    return sum(float(number) * _MILLISECONDS_IN[unit] for number, unit in _SPAN.findall(text))


def sure_duration(text: str) -> float | None:
    """Do as `duration` does, where a value stands alone. `900m` may be metres or millicores."""
    return None if _MINUTES_ALONE.fullmatch(text) else duration(text)


def amount(cell: object, unit: str, decimal: str) -> float | None:
    """Return the number of a cell in this unit, or None if it is no such quantity."""
    readings = _readings(cell, decimal)
    if unit in readings:
        return readings[unit]
    for kind, sizes in ((MILLISECONDS, _MILLISECONDS_IN), (BYTES, _BYTES_IN)):
        if unit in sizes and kind in readings:
            return readings[kind] / sizes[unit]
    return None


def shared_unit(values: Sequence[object], decimal: str, *, may_be_ids: bool) -> str | None:
    """Return the unit in which nearly all of a field's values can be read.

    Names look the same, as 4G, 5xx and 12A do. But they have no space, fraction or known unit.
    """
    texts = set(map(str, values))
    may_be_names = may_be_ids or len(texts) < _FEWEST_VALUES
    if may_be_names and 2 * sum(map(_is_plainly_a_quantity, texts)) <= len(texts):
        return None
    counts = Counter(unit for value in values for unit in _readings(value, decimal))
    best = max(
        counts, key=lambda unit: (counts[unit], unit not in (MILLISECONDS, BYTES)), default=""
    )
    return best if counts[best] >= 0.9 * len(values) else None


def _is_plainly_a_quantity(text: str) -> bool:
    if not (match := _QUANTITY.fullmatch(text.strip())):
        return False
    is_known = len(match[2]) > 1 and match[2] in _MILLISECONDS_IN | _BYTES_IN
    return is_known or match.end(1) < match.start(2) or not match[1].isdecimal()


def _readings(cell: object, decimal: str) -> dict[str, float]:
    """Return the number in the unit that is written, and in the usual unit of its kind."""
    if not isinstance(cell, str):
        return {}
    found, text = {}, cell.strip()
    if (milliseconds := duration(text)) is not None:
        found[MILLISECONDS] = milliseconds
    if (match := _QUANTITY.fullmatch(text)) and (n := to_number(match[1], decimal)) is not None:
        found[match[2]] = n
        if match[2] in _BYTES_IN:
            found[BYTES] = n * _BYTES_IN[match[2]]
    return found
