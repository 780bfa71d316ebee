"""Numbers as people and spreadsheets write them."""

import math
import re
from decimal import Decimal

_MISSING = {
    *("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat"),
    *("null", "(null)", "none", "nil", "missing", "undefined"),
}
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


def is_missing(value: object) -> bool:
    """Whether a value is null, NaN or one of the ways to write "not available"."""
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


def _parse(text: str, decimal: str) -> float | None:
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
