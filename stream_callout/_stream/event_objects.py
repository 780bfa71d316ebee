"""Turns the kernels' rows of numbers into events."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from .._events import (
    ABOVE_LIMIT,
    BELOW_LIMIT,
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
from .._judges.of_series import BAND
from .._state.events import (
    ABOVE,
    ALL_RECORDS,
    AVERAGE,
    AVERAGE_INCREASE,
    BELOW,
    CATEGORY,
    COLLECTIVE,
    COPIES,
    CYCLE,
    EMPTY,
    GLOBAL,
    INCREASE,
    ITSELF,
    LATELY,
    LOCAL,
    NEARBY,
    RELATED,
    SURGING,
    THIS_HOUR,
    THIS_PHASE,
    THIS_WEEKDAY,
    UNCHANGED,
    UNSEEN,
    DifferenceRow,
    EventRow,
)
from .._state.space import WORD
from .._state.window import Window
from .._tree.tree import NONE
from .._verdicts.surges import LATEST
from .._wording import feature_name

TYPES = {LOCAL: OutlierType.LOCAL, GLOBAL: OutlierType.GLOBAL, COLLECTIVE: OutlierType.COLLECTIVE}
_ACTIONS = (Action.RAISED, Action.RETYPED, Action.CLEARED, Action.ABSORBED)
_PATTERNS: tuple[Pattern | None, ...] = (None, "spike", "run", "off-cycle", "stuck", "silent")
_CONTEXTS = {
    ABOVE: ABOVE_LIMIT,
    BELOW: BELOW_LIMIT,
    UNSEEN: "(no normal record has this value)",
    NEARBY: "among the nearest records",
    LATELY: "from recent values",
    THIS_HOUR: "at this hour",
    THIS_WEEKDAY: "at this time of the week",
    THIS_PHASE: "at this point of its cycle",
}
_PLAIN = ALL_RECORDS, NEARBY  # the contexts of most reasons
_SURGES = {SURGING: "in", EMPTY: "in", COPIES: "with its other numbers alike in"}
_A_PERCENT = 0.01
_ASPECTS = {
    INCREASE: " (as its increase in a step)",
    AVERAGE: " (as its recent average)",
    AVERAGE_INCREASE: " (as its recent average increase in a step)",
    UNCHANGED: ", but it has stopped changing",
    CYCLE: ", but that cycle has stopped",
}
# Several times as fast as `_make`, which matters where outliers are common.
_as_event: Callable[[Any], EventRow] = partial(tuple.__new__, EventRow)
_as_difference: Callable[[Any], DifferenceRow] = partial(tuple.__new__, DifferenceRow)


def tell_events(
    window: Window, features: Features, ids: Mapping[int, Hashable]
) -> Iterator[tuple[OutlierEvent, EventRow]]:
    """Read the window's events. None of them alerts yet."""
    id_of, count = ids.get, window.pending
    rows = map(_as_event, window.events[:count].tolist())
    for row, differences in zip(rows, window.differences[:count].tolist(), strict=True):
        explanation, overall, isolation = None, row.overall, row.isolation
        named = [one for one in map(_as_difference, differences) if one.feature != NONE]
        if named or row.nearest != NONE or row.mark != NONE:
            told = tuple([_tell(one, named, features) for one in named])
            nearest = None if row.nearest == NONE else id_of(row.nearest, row.nearest)
            explanation = Explanation(nearest, row.distance, told)
            if row.is_listed or row.mark != NONE:
                explanation = _with_decision(explanation, row.mark, ids)
        event = OutlierEvent(
            _ACTIONS[row.action],
            TYPES[row.type],
            id_of(row.seq, row.seq),
            row.seq,
            row.time if row.time == row.time else None,
            row.at,
            row.score,
            PaperScores(overall, overall * isolation, overall / (1 + isolation)),
            row.cluster if row.size else None,
            row.size or None,
            False,
            explanation,
            pattern=_PATTERNS[row.pattern],
        )
        yield event, row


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
        row = DifferenceRow(feature, context, aspect, NONE, value, expected, low=low, high=high)
        if value == value and expected == expected:
            told.append(_tell(row, [], features))
    why = Explanation(ids.get(nearest, nearest), float(event["distance"]), tuple(told))
    return why if event["mark"] == NONE else _with_decision(why, int(event["mark"]), ids)


def _with_decision(why: Explanation, mark: int, ids: Mapping[int, Hashable]) -> Explanation:
    if mark == NONE:
        return replace(why, decided_by="contamination")
    return replace(why, decided_by="mark", mark=ids.get(mark, mark))


def _tell(row: DifferenceRow, rows: list[DifferenceRow], features: Features) -> FeatureDifference:
    labels, words = features.labels, _CONTEXTS.get(row.context)
    if row.context in _PLAIN and not row.aspect and row.low == row.low and row.value < WORD:
        return FeatureDifference(
            labels[row.feature], row.value, row.expected, row.share, row.low, row.high, words
        )
    text_of = features.words.text_of
    if row.context in _SURGES:
        value = "missing" if row.context == EMPTY else text_of(row.value)
        usual = f"{row.expected:.0%}" if row.expected >= _A_PERCENT else "under 1%"
        words = f"{_SURGES[row.context]} {row.given_value:.0%} of the last {LATEST} records"
        return FeatureDifference(
            labels[row.feature], value, value, row.share, context=f"{words}, usually {usual}"
        )
    if row.context == RELATED:
        names = [feature_name(labels[other.feature]) for other in rows if other is not row]
        words = f"given {' and '.join(names) or 'the other features'}"
    elif row.context == CATEGORY:
        words = f"where {labels[row.given]} is {text_of(row.given_value)!r}"
    elif row.aspect:
        words = f"{words}{_ASPECTS[row.aspect]}"
    low, high = (None, None) if math.isnan(row.low) else (row.low, row.high)
    value, expected = text_of(row.value), text_of(row.expected)
    return FeatureDifference(labels[row.feature], value, expected, row.share, low, high, words)
