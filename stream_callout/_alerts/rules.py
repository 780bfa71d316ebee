"""Users' rules for what alerts. An outlier that they mute plays no part in any incident."""

import math
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._series.clock import clock_changes
from .._settings import Settings
from .._settings.names import ALL_OTHERS, asked_as
from .._state.window import Rules, Window
from .._tree.tree import NONE

LOWEST, HIGHEST, IS_NAMED = range(3)  # the columns of `Rules.bounds`
_UNBOUNDED = -math.inf, math.inf, 0.0
_SIGNS = {None: 0.0, "both": 0.0, "up": 1.0, "down": -1.0}
_MATTERS = 0.25  # of the leading feature's share: a lesser one is no reason to alert
_KEENEST = 1e3  # a sensitivity that raises all it can. Far beyond, a tail's arithmetic overflows.


def rules_for(settings: Settings, names: Sequence[Hashable]) -> Rules:
    """Return the rules for a model with these features."""
    limits, bounds, shingle = [], [], settings.shingle
    if settings.direction or settings.min_change:
        limits = [_limits(settings, name, names) for name in names for _ in range(shingle)]
    if settings.has_limits:  # a shingle's earlier values were held to them when they came
        for name in names:
            bounds += [*[_UNBOUNDED] * (shingle - 1), _bounds(settings, name, names)]
    times = settings.maintenance, settings.timezone
    return _rules(
        settings.sensitivity, settings.contamination or 0.0, *times, tuple(limits), tuple(bounds)
    )


@lru_cache(64)
def _rules(
    sensitivity: float,
    contamination: float,
    maintenance: Any,
    timezone: str | None,
    limits: Any,
    bounds: Any,
) -> Rules:
    """Nothing changes rules, so models share them."""
    return Rules(
        sensitivity=min(max(sensitivity, 1 / _KEENEST), _KEENEST),
        contamination=contamination,
        maintenance=np.array(maintenance, float).reshape(-1, 2),
        clocks=clock_changes(timezone),
        limits=np.reshape(limits, (-1, 3)),
        bounds=np.reshape(bounds, (-1, 3)),
    )


def _for_feature(rule: Any, name: Hashable, names: Sequence[Hashable]) -> tuple[Any, bool]:
    """Return what a setting by feature says of this one, and whether it names it."""
    if not isinstance(rule, dict):
        return rule, False
    asked = asked_as(name, rule, names)
    return (rule.get(ALL_OTHERS), False) if asked is None else (rule[asked], True)


def _bounds(settings: Settings, name: Hashable, names: Sequence[Hashable]) -> tuple[float, ...]:
    low, names_low = _for_feature(settings.below, name, names)
    high, names_high = _for_feature(settings.above, name, names)
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    return low, high, float(names_low or names_high)


def _limits(settings: Settings, name: Hashable, names: Sequence[Hashable]) -> tuple[float, ...]:
    direction, _ = _for_feature(settings.direction, name, names)
    change, _ = _for_feature(settings.min_change, name, names)
    if isinstance(change, str):
        return _SIGNS[direction], 0.0, float(change.removesuffix("%")) / 100
    return _SIGNS[direction], change or 0.0, 0.0


@kernel
def is_muted(window: Window, differences: Any) -> bool:
    """Unless one of the features that matter passes its rules. What has no size passes any."""
    limits = window.rules.limits
    if not len(limits) or differences[0].feature == NONE:
        return False
    for row in differences:
        if row.feature != NONE and row.share >= _MATTERS * differences[0].share:
            sign, amount, share = (
                limits[row.feature, 0],
                limits[row.feature, 1],
                limits[row.feature, 2],
            )
            is_enough = abs(row.change) >= max(amount, share * abs(row.expected))
            if math.isnan(row.change) or (is_enough and (not sign or sign * row.change > 0)):
                return False
    return True


@kernel
def in_maintenance(rules: Rules, time: float) -> bool:
    for row in range(len(rules.maintenance)):
        if rules.maintenance[row, 0] <= time < rules.maintenance[row, 1]:
            return True
    return False
