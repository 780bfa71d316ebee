"""Turns the kernels' rows of numbers into events."""

from collections.abc import Hashable, Mapping, Sequence
from struct import iter_unpack

from .._events import Action, Explanation, FeatureDifference, OutlierEvent, OutlierType, PaperScores
from .._state.window import COLLECTIVE, EVENT, GLOBAL, LOCAL, Window

TYPES = {LOCAL: OutlierType.LOCAL, GLOBAL: OutlierType.GLOBAL, COLLECTIVE: OutlierType.COLLECTIVE}
_ACTIONS = (Action.RAISED, Action.RETYPED, Action.CLEARED, Action.ABSORBED)
_ROW = "=" + "".join(
    f"{field.itemsize // 8}{'q' if field.base.kind == 'i' else 'd'}"
    for field in map(EVENT.__getitem__, EVENT.names or ())
)


def tell_events(
    window: Window, labels: Sequence[str | int], ids: Mapping[int, Hashable]
) -> tuple[OutlierEvent, ...]:
    """Read the window's events. This is the only work that Python does for each outlier."""
    events, id_of = [], ids.get
    for row in iter_unpack(_ROW, window.events[: window.pending].tobytes()):
        action, kind, seq, at, cluster, size, alert, time, score, overall, isolation = row[:11]
        explanation = None
        if (nearest := row[12]) >= 0:
            features: tuple[FeatureDifference, ...] = ()
            for i in (13, 14, 15):
                if row[i] >= 0:
                    feature = FeatureDifference(labels[row[i]], row[i + 3], row[i + 6], row[i + 9])
                    features += (feature,)
            explanation = Explanation(id_of(nearest, nearest), row[11], features)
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
                alert == 1,
                explanation,
            )
        )
    return tuple(events)
