"""Numbers and results as people write them."""

import math
from collections.abc import Sized
from typing import Any

_DIGITS = 4
_LARGEST_IN_FULL = 1e15
_SMALLEST_IN_FULL = 1e-4
_FEW_ITEMS, _SHORT_TEXT = 8, 120  # a sequence is shown whole up to so many items and characters


def readable(number: float, digits: int = _DIGITS) -> str:
    """Spell a number with separators. It gets `digits` digits, or all those before the point."""
    size = abs(number)
    if not _SMALLEST_IN_FULL <= size < _LARGEST_IN_FULL:
        return f"{number + 0:.{digits}g}"
    text = f"{number:,.{max(0, digits - 1 - math.floor(math.log10(size)))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def told_apart(*numbers: float) -> list[str]:
    """`readable`, with enough digits that different numbers read differently."""
    for digits in range(_DIGITS, 17):
        texts = [readable(number, digits) for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts


def shortened(result: Any) -> str:
    """Return the `repr` of a struct, with only the length of each long sequence."""

    def brief(value: Any) -> str:
        if isinstance(value, str) or not isinstance(value, Sized):
            return repr(value)
        whole = repr(value) if len(value) <= _FEW_ITEMS else ""
        return whole if 0 < len(whole) <= _SHORT_TEXT else f"<{len(value):,} items>"

    names = (name for name in result.__struct_fields__ if not name.startswith("_"))
    fields = ", ".join(f"{name}={brief(getattr(result, name))}" for name in names)
    return f"{type(result).__name__}({fields})"


def feature_name(label: str | int) -> str:
    return label if isinstance(label, str) else f"feature {label}"
