"""Names, numbers and times as the page shows them."""

from datetime import UTC, datetime

_LONGEST_NAME = 80


def short(name: object, longest: int = _LONGEST_NAME) -> str:
    text = str(name)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(seconds: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    try:
        return datetime.fromtimestamp(seconds, UTC).strftime(pattern)
    except (OverflowError, OSError, ValueError):
        return number(seconds)
