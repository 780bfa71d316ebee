"""Names, numbers and times as a person is shown them."""

from datetime import UTC, datetime

from stream_callout import OutlierType

MEANINGS = {
    OutlierType.GLOBAL: "far from everything",
    OutlierType.LOCAL: "odd for its own cluster",
    OutlierType.COLLECTIVE: "one of a small isolated group",
}

_LONGEST_NAME = 80
# A time outside these counts seconds from some start of its own.
_FIRST_DATE, _LAST_DATE = 1e8, 3e10


def short(name: object, longest: int = _LONGEST_NAME) -> str:
    text = str(name)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(seconds: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    if not _FIRST_DATE < seconds < _LAST_DATE:
        return number(seconds)
    return datetime.fromtimestamp(seconds, UTC).strftime(pattern)
