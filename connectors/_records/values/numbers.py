"""Numbers as people and spreadsheets write them."""

import base64
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from .names import words

_MISSING = {
    *("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "nat"),
    *("null", "(null)", "none", "nil", "missing", "undefined", "(empty)"),
}
_LONGEST_PACKED = 24  # Characters of Base64 for the 38 digits that databases allow.
_FEWEST_ODD_WORDS = 6
_DIGIT_OR_INFINITY = re.compile(r"\d|inf|∞", re.IGNORECASE)
_SYMBOLS = re.compile(r"^([-+(]?) ?[$€£¥₹] ?| ?[$€£¥₹%](?=\)?$)")
_OTHER_SPELLINGS = {
    **{0xFEE0 + code: code for code in range(0x21, 0x7F)},  # Full-width forms.
    **str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'"),
    **str.maketrans("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", "   "),
}


def _number_pattern(decimal: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+"
    if separator == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # As in India: 12,34,567.
    return re.compile(
        rf"([-+]?)({grouped}|\d+|(?=[{decimal}]\d))(?:[{decimal}](\d*))?([eE][-+]?\d+)?", re.ASCII
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN_NUMBER = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?") for mark in ".,"}


def is_missing(value: object) -> bool:
    """Return whether a value is null, NaN or one of the ways to write "not available"."""
    if isinstance(value, str):
        return value.strip().lower() in _MISSING
    return value is None or (isinstance(value, float) and math.isnan(value))


def to_number(value: object, decimal: str = ".") -> float | None:
    """Return the number that a value stands for, NaN if it is missing, or None if it is neither."""
    if is_missing(value):
        return math.nan
    if isinstance(value, str):
        return _parse(value, decimal)
    if isinstance(value, int | float | Decimal):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return None


def has_symbol(value: object) -> bool:
    """Return whether a value is written with a currency or a percent sign."""
    return isinstance(value, str) and bool(_SYMBOLS.search(value.strip()))


def as_number(cell: object, name: str, decimal: str) -> float | None:
    """Do as `to_number` does. Also read `true`, and `12 kg` in a field named for that unit."""
    number = to_number(cell, decimal)
    if number is not None or not isinstance(cell, str):
        return number
    text = cell.strip().lower()
    if text in ("true", "false"):
        return float(text == "true")
    bare = text.removesuffix("".join(words(name)[-1:]))
    return to_number(bare, decimal) if bare else None


def plain_numbers(values: Sequence[Any], decimal: str) -> list[float] | None:
    """Return what `to_number` gives for each value, if `float` can read them all."""
    types = set(map(type, values))
    if types == {str}:
        text = "".join(values)
        # `float` also takes underscores and other scripts' digits, which `to_number` does not.
        if not text.isascii() or "_" in text or (decimal == "," and "." in text):
            return None
        if decimal == ",":
            values = [value.replace(",", ".") for value in values]
    elif not types <= {int, float, type(None)}:
        return None
    try:
        if type(None) in types or (str in types and not all(values)):
            return [math.nan if value in (None, "") else float(value) for value in values]
        return list(map(float, values))
    except (ValueError, OverflowError):
        return None


def scaled(unscaled: bytes, scale: int) -> float:
    """Return a signed big-endian integer over a power of ten. As text, no scale is slow."""
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def unpacked_decimal(text: Any, scale: Any = 0) -> float | None:
    """Read Kafka Connect's spelling of a decimal: what `scaled` takes, in Base64."""
    try:
        return scaled(base64.b64decode(text, validate=True), int(scale))
    except (ValueError, TypeError, OverflowError):
        return None


def are_packed(values: Sequence[object], *, is_row: bool) -> bool:
    """Tell whether values are decimals in Base64, where no schema says so.

    Four letters can be a word too. Outside a database's row only padding shows Base64, which may
    be a random token. Half of those are negative.
    """
    longest = _LONGEST_PACKED if is_row else _LONGEST_PACKED // 2
    texts = [value for value in values if isinstance(value, str) and len(value) <= longest]
    numbers = [number for number in map(unpacked_decimal, texts) if number is not None]
    if not values or len(numbers) < len(values):
        return False
    odd = {text for text in texts if text not in (text.lower(), text.upper(), text.title())}
    is_base64 = any(text.endswith("=") for text in texts) or (
        is_row and len(odd) >= _FEWEST_ODD_WORDS
    )
    return is_base64 and (is_row or sum(number >= 0 for number in numbers) >= 0.8 * len(numbers))


def _parse(text: str, decimal: str) -> float | None:
    if _PLAIN_NUMBER[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if not _DIGIT_OR_INFINITY.search(text):
        return None
    if not text.isascii():
        text = text.translate(_OTHER_SPELLINGS)
    text = _SYMBOLS.sub(r"\1", text.strip())
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return math.inf
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = _NUMBER[decimal].fullmatch(text)
    if not match:
        return None
    sign, whole, fraction, exponent = match.groups("")
    return float(f"{sign}0{''.join(filter(str.isdigit, whole))}.{fraction}{exponent}")
