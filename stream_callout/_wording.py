"""Numbers as people write them."""

import math

_DIGITS = 4
_LARGEST_IN_FULL = 1e15
_SMALLEST_IN_FULL = 1e-4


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
