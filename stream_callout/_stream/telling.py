"""Turns the kernels' rows of numbers into events."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._events import (
    Action,
    Explanation,
    FeatureDifference,
    OutlierEvent,
    OutlierType,
    PaperScores,
    Pattern,
    Severity,
)
from .._features.columns import Features
from .._state.events import (
    AVERAGE,
    AVERAGE_INCREASE,
    CATEGORY,
    COLLECTIVE,
    GLOBAL,
    INCREASE,
    LATELY,
    LOCAL,
    NEARBY,
    RELATED,
    THIS_HOUR,
    THIS_WEEKDAY,
    UNCHANGED,
    UNSEEN,
)
from .._state.space import WORD
from .._state.window import Window
from .._tree.tree import NONE

TYPES = {LOCAL: OutlierType.LOCAL, GLOBAL: OutlierType.GLOBAL, COLLECTIVE: OutlierType.COLLECTIVE}
_ACTIONS = (Action.RAISED, Action.RETYPED, Action.CLEARED, Action.ABSORBED)
_SEVERITIES: tuple[Severity | None, ...] = (None, "warning", "critical")
_PATTERNS: tuple[Pattern | None, ...] = (None, "spike", "run", "off-cycle", "stuck", "silent")
_CONTEXTS = {
    UNSEEN: "(no normal record has this value)",
    NEARBY: "among the nearest records",
    LATELY: "from recent values",
    THIS_HOUR: "at this hour",
    THIS_WEEKDAY: "at this time of the week",
}
_ASPECTS = {
    INCREASE: " (as its increase in a step)",
    AVERAGE: " (as its recent average)",
    AVERAGE_INCREASE: " (as its recent average increase in a step)",
    UNCHANGED: ", but it has stopped changing",
}


def tell_events(
    window: Window, features: Features, ids: Mapping[int, Hashable]
) -> tuple[OutlierEvent, ...]:
    """Read the window's events. This is the only work that Python does for each outlier."""
    events, id_of, count = [], ids.get, window.pending
    for row, differences in zip(
        window.events[:count].tolist(), window.differences[:count].tolist(), strict=True
    ):
        action, kind, seq, at, cluster, size, severity, pattern, nearest = row[:9]
        time, score, overall, isolation, distance = row[13:18]
        explanation = None
        if nearest >= 0:
            told = [_tell(one, differences, features) for one in differences if one[0] >= 0]
            explanation = Explanation(id_of(nearest, nearest), distance, tuple(told))
        events.append(
            OutlierEvent(
                _ACTIONS[action],
                TYPES[kind],
                id_of(seq, seq),
                seq,
                time if time == time else None,
                at,
                score,
                PaperScores(overall, overall * isolation, overall / (1 + isolation)),
                cluster if size else None,
                size or None,
                severity > 0,
                explanation,
                severity=_SEVERITIES[severity],
                pattern=_PATTERNS[pattern],
            )
        )
    return tuple(events)


def _tell(row: tuple[Any, ...], rows: list[Any], features: Features) -> FeatureDifference:
    feature, context, aspect, given, value, expected, share, low, high, given_value, _ = row
    labels, text_of, words = features.labels, features.words.text_of, _CONTEXTS.get(context)
    if context == RELATED:
        others = [labels[other[0]] for other in rows if other[0] not in (feature, NONE)]
        names = [name if isinstance(name, str) else f"feature {name}" for name in others]
        words = f"given {' and '.join(names) or 'the other features'}"
    elif context == CATEGORY:
        words = f"where {labels[given]} is {text_of(given_value)!r}"
    elif aspect:
        words = f"{words}{_ASPECTS[aspect]}"
    if low != low:
        low = high = None
    if value >= WORD or expected >= WORD:
        value, expected = text_of(value), text_of(expected)
    return FeatureDifference(labels[feature], value, expected, share, low, high, words)
