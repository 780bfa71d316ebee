"""Micro-clusters as objects: their members, and what those share."""

from collections.abc import Callable, Hashable

import numpy as np
from msgspec import Struct

from ._features.columns import Features
from ._jit.bundle import Floats, Ints
from ._state.events import EXPLAINED_FEATURES
from ._state.space import NUMBER, WORD
from ._state.window import FEATURE_BITS, INLIER, Window
from ._tree.tree import NONE, held_slots
from ._wording import feature_name, readable, shortened, told_apart

_NEARLY_ALL = 0.8  # of the members have a value, for it to be one that they share
_ODD = 0.025  # of the normal records are left out of their usual range, on each side


class Cluster(Struct, frozen=True, gc=False):
    """A micro-cluster: outliers that lie together, or in a series come in a row.

    Attributes
    ----------
    id
        The `cluster` of its members' events.
    members, size
        The ids of those that the model still knows, oldest first, and their number.
    start, end
        The earliest and the latest time among them, in seconds, or None if they have none.
    reason
        What they share, and how that differs from the normal records.
    """

    id: int
    members: tuple[Hashable, ...]
    size: int
    start: float | None
    end: float | None
    reason: str

    def __repr__(self) -> str:
        return shortened(self)


def clusters_in(
    window: Window, features: Features, id_of: Callable[[int], Hashable] = int
) -> tuple[Cluster, ...]:
    """Return them in the order that they began."""
    keys, held = window.tree.keys, held_slots(window.tree)
    members = np.flatnonzero(window.cluster != NONE)
    if not len(members):
        return ()
    members = members[np.lexsort(np.array([keys[members], window.cluster[members]]))]
    normal = np.sort(window.values[held[window.tree.tags[held] == INLIER]], axis=0)
    clusters = []
    for slots in np.split(members, np.flatnonzero(np.diff(window.cluster[members])) + 1):
        times = [time for time in window.time[slots].tolist() if time == time]
        cluster = Cluster(
            window.cluster_name.item(window.cluster[slots[0]]),
            tuple(map(id_of, keys[slots].tolist())),
            len(slots),
            min(times, default=None),
            max(times, default=None),
            _reason(window, features, slots, normal),
        )
        clusters.append(cluster)
    return tuple(sorted(clusters, key=lambda cluster: cluster.id))


def _reason(window: Window, features: Features, slots: Ints, normal: Floats) -> str:
    """`normal` has each feature's values in order, with the missing ones last."""
    traits, tracks = [], window.series.tracks
    counters = tracks["feature"][tracks["is_increase"] > 0]  # whose totals say nothing
    for feature, (own, rest) in enumerate(zip(window.values[slots].T, normal.T, strict=True)):
        own = own[window.lacks[slots] >> feature % FEATURE_BITS & 1 == 0]
        own, rest = np.sort(own[own == own]), rest[: rest.searchsorted(np.inf)]
        if len(own) and len(rest) and feature not in counters:
            is_number = window.kinds[feature] == NUMBER and own[-1] < WORD
            telling, words = _number(own, rest) if is_number else _category(own, rest, features)
            traits.append((telling, f"{feature_name(features.labels[feature])} {words}"))
    traits.sort(key=lambda trait: -trait[0])
    told = [words for telling, words in traits[:EXPLAINED_FEATURES] if telling > 0]
    return "; ".join(told) or "they lie together, apart from the normal records"


def _number(own: Floats, rest: Floats) -> tuple[float, str]:
    """A trait tells the more, the fewer of the normal records have it too."""
    low, high = rest[int(_ODD * len(rest))], rest[-1 - int(_ODD * len(rest))]
    alike = rest.searchsorted(own[-1], "right") - rest.searchsorted(own[0])
    middle = own[len(own) // 2]
    away = max(low - middle, middle - high, 0.0)
    telling = _rarity(alike / len(rest)) * (1 + away / (away + high - low) if away else 1)
    least, most, usual_low, usual_high = told_apart(own[0], own[-1], low, high)
    return telling, f"is {_range(least, most)}, normally {_range(usual_low, usual_high)}"


def _category(own: Floats, rest: Floats, features: Features) -> tuple[float, str]:
    values, counts = np.unique(own, return_counts=True)
    value, share = values[counts.argmax()].item(), counts.max() / len(own)
    usual = (rest.searchsorted(value, "right") - rest.searchsorted(value)) / len(rest)
    text = features.words.text_of(value)
    named = repr(text) if isinstance(text, str) else readable(text)
    words = f"is {named} in {share:.0%} of them, and in {usual:.0%} of the normal records"
    return 2 * _rarity(usual) * (share >= _NEARLY_ALL), words


def _rarity(share: float) -> float:
    """Return 1 for what no normal record has, and 0 from a quarter of them."""
    return max(1 - 4 * float(share), 0.0)


def _range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
