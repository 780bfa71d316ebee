"""What kind of value a track has: its natural limits, and whether it moves in steps."""

from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.series import BLOCKS
from .medians import median, quantile, select
from .past import SINGLE_ROUNDING, TINY, Past
from .rows import extremes_of

_SMALL = 0.05  # of an amount's mean
_OFTEN_STILL = 1 / 3  # of the slots: such a value has a grain, and cannot be called stuck
_OFTEN_MOVES = 0.12  # of the blocks: rarer changes of a constant are incidents, and no grain
_BLOCK_SLOTS = 8  # at the least, so that a young value soon shows that it often moves
_TRIFLES = 1e-3, 2e-5  # shares of a constant, and of a counter that seldom moves
_ROUNDED = 1 / 16  # of a constant: a smaller change is its rounding, and a larger one a new state
_LARGE_CHANGES = 0.6, 0.8, 0.95  # quantiles; one alone would jump with each whole number
_ONE_ABSURD_IN = 200  # slots: so many of the least and the greatest set no limit
_FULL_SHARES = 1, 100  # a range is not quoted beyond these, for a value that stays under one


@kernel
def note_traits(past: Past, fit: Any) -> bool:
    """Set the limits, the grain and what is small. Return whether the value often stays still."""
    tested, track = past.known[past.untested : past.count], past.alone.tracks[0]
    least, most, still = past.rows[0, : len(tested)], past.rows[1, : len(tested)], 0
    for i, slot in enumerate(tested):
        least[i], most[i] = past.least[slot], past.most[slot]
        still += past.roughness[slot] == 0
    few, is_often_still = len(tested) // _ONE_ABSURD_IN, still > _OFTEN_STILL * len(tested)
    highest = select(most, len(most) - 1 - few)
    is_amount = select(least, few) >= -SINGLE_ROUNDING * abs(track["origin"])
    fit.floor, fit.ceiling = 0 if is_amount else -np.inf, np.inf
    for top in _FULL_SHARES:
        fit.ceiling = top if top / 2 < highest <= top else fit.ceiling
    past.grain, fit.is_constant = _grain_of(past) if is_often_still else (0.0, False)
    total = 0.0
    for slot in tested:
        total += min(past.mean[slot], highest)
    past.small = _SMALL * total / len(tested) + past.grain + TINY if is_amount else 0.0
    return is_often_still


@kernel
def _grain_of(past: Past) -> tuple[float, bool]:
    """Return a usual change of a value that often stays the same, and whether it is a constant.

    Whole numbers would suggest a grain of 1, but then units would matter.
    """
    most, changes = past.rows[0, : past.count], past.rows[1]
    blocks = min(BLOCKS, past.count // _BLOCK_SLOTS + 1)
    moves = moving_blocks = next_block = 0
    for i, slot in enumerate(past.known[: past.count]):
        most[i] = past.most[slot]
        changes[moves] = max(most[i] - past.least[slot], abs(most[i] - most[max(i - 1, 0)]))
        if changes[moves] and i * blocks >= next_block * past.count:
            moving_blocks, next_block = moving_blocks + 1, i * blocks // past.count + 1
        moves += changes[moves] != 0
    if moving_blocks > _OFTEN_MOVES * blocks:
        total = 0.0
        for share in _LARGE_CHANGES:
            total += quantile(changes[:moves], share)
        return total / len(_LARGE_CHANGES), False
    usual, step = abs(median(past.sorter, most)), extremes_of(changes[:moves])[0]
    if not (step <= _ROUNDED * usual or _blips_of(most, step) > 1):
        step = usual * min(1 / past.count, _ROUNDED)  # a young value may have yet to show one
    height = abs(past.alone.tracks[0]["height"])
    return max(step, _TRIFLES[0] * usual, _TRIFLES[1] * height), True


@kernel
def _blips_of(values: Floats, size: float) -> int:
    count = 0
    for i in range(1, len(values) - 1):
        count += values[i] == size and not values[i - 1] and not values[i + 1]
    return count
