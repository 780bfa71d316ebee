"""Turns the kernels' rows of numbers into events."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from .._alerts.weighing import Weight
from .._events import (
    Action,
    Explanation,
    FeatureDifference,
    OutlierEvent,
    OutlierType,
    PaperScores,
    Pattern,
)
from .._features.columns import Features
from .._jit.bundle import Floats
from .._state.events import (
    ALL_RECORDS,
    AVERAGE,
    AVERAGE_INCREASE,
    CATEGORY,
    COLLECTIVE,
    GLOBAL,
    INCREASE,
    ITSELF,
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
from .series_verdicts import BAND

TYPES = {LOCAL: OutlierType.LOCAL, GLOBAL: OutlierType.GLOBAL, COLLECTIVE: OutlierType.COLLECTIVE}
_ACTIONS = (Action.RAISED, Action.RETYPED, Action.CLEARED, Action.ABSORBED)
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
) -> Iterator[tuple[OutlierEvent, Weight]]:
    """Read the window's events. None of them alerts yet."""
    id_of, count = ids.get, window.pending
    for row, differences in zip(
        window.events[:count].tolist(), window.differences[:count].tolist(), strict=True
    ):
        action, kind, seq, at, cluster, size, pattern = row[:7]
        time, score, overall, isolation, distance = row[7:12]
        weight, explanation = Weight._make(row[13:]), None
        if weight.nearest >= 0:
            told = [_tell(one, differences, features) for one in differences if one[0] >= 0]
            explanation = Explanation(id_of(weight.nearest, weight.nearest), distance, tuple(told))
        event = OutlierEvent(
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
            False,
            explanation,
            pattern=_PATTERNS[pattern],
        )
        yield event, weight


def tell_normal(
    window: Window, features: Features, ids: Mapping[int, Hashable], bands: Floats
) -> Explanation | None:
    """Say of a normal record that was peeked at what was expected of each of its features."""
    event, series = window.events[0], window.series
    if (nearest := int(event["nearest"])) == NONE:
        return None
    values = window.values[window.seq % (window.size + 1)].tolist()
    usual = window.values[window.tree.keys == nearest][0].tolist()
    told = []
    for feature, (value, low, high, expected) in enumerate(bands.reshape(-1, BAND).tolist()):
        context, aspect = ALL_RECORDS, ITSELF
        if low == low:
            track = series.readings["track"][feature]
            context = series.fits["context"][track]
            aspect = INCREASE if series.tracks["is_increase"][track] else ITSELF
        else:
            value, expected = values[feature], usual[feature]
            low, high = window.least.item(feature), window.most.item(feature)
        low = low if low <= high and value < WORD else math.nan
        row = feature, context, aspect, NONE, value, expected, 0.0, low, high, 0.0, 0.0
        if value == value and expected == expected:
            told.append(_tell(row, [], features))
    return Explanation(ids.get(nearest, nearest), float(event["distance"]), tuple(told))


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
