"""Names, times and reasons as a person is shown them, on a terminal, in the report or a page."""

import re
from collections import defaultdict
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from msgspec import structs

from stream_callout import OutlierType
from stream_callout._events import Explanation, FeatureDifference
from stream_callout._wording import readable

MEANINGS = {
    OutlierType.GLOBAL: "far from everything",
    OutlierType.LOCAL: "odd for its neighbours or its moment",
    OutlierType.COLLECTIVE: "one of a micro-cluster",
}

_LONGEST_NAME = 80
# A time outside these counts seconds from some start of its own.
_FIRST_DATE, _LAST_DATE = 1e8, 3e10
_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))
# A feature with less of the difference is no part of the reason.
_LEAST_SHARE = 0.05
_SHINGLE_LAG = re.compile(r"\[t(-\d+)?\]$")


def short(name: object, longest: int = _LONGEST_NAME) -> str:
    text = str(name)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_date(seconds: float) -> bool:
    return _FIRST_DATE < seconds < _LAST_DATE


def moment(seconds: float, zone: str | None = None) -> str:
    if not is_date(seconds):
        return f"time {readable(seconds, 10)}"
    return datetime.fromtimestamp(seconds, ZoneInfo(zone) if zone else UTC).strftime(
        "%Y-%m-%d %H:%M:%S"
    )


def duration(seconds: float) -> str:
    """Spell a duration in its two largest units, as in `2 h 5 min`."""
    if seconds < 60:
        return f"{readable(seconds, 2)} s"
    parts, left = [], round(seconds)
    for unit, size in [(unit, size) for unit, size in _UNITS if size <= seconds][:2]:
        count, left = divmod(left, size)
        parts += [f"{count:,} {unit}"] if count else []
    return " ".join(parts)


def field_of(difference: FeatureDifference) -> str:
    """The lags of a shingle are one field."""
    return _SHINGLE_LAG.sub("", str(difference.feature))


def blame(explanation: Explanation | None) -> dict[str, float]:
    """Return the share of each field that the reason names."""
    shares: defaultdict[str, float] = defaultdict(float)
    for difference in _worth_naming(explanation):
        shares[field_of(difference)] += difference.share
    return shares


def reasons(explanation: Explanation | None) -> list[str]:
    """Return a phrase for each feature, and one if a mark or `contamination` has decided.

    Text and other objects have only their nearest normal record.
    """
    phrases = [str(difference) for difference in _worth_naming(explanation)]
    if phrases and explanation and explanation.decided_by:
        phrases.append(str(structs.replace(explanation, features=(), nearest_id=None)))
    return phrases or ([str(explanation)] if explanation else [])


def _worth_naming(explanation: Explanation | None) -> list[FeatureDifference]:
    features = explanation.features if explanation else ()
    return [*features[:1], *(other for other in features[1:] if other.share >= _LEAST_SHARE)]
