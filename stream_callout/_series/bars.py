"""A feature's bars, from the greatest surprise in each of its last blocks of records.

Blocks grow longer as records come, so a bar allows for how many are judged.
"""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Singles, SingleTable
from .._jit.lanes import LANES, read, sum_of_lanes, where_at_most
from .._jit.linking import kernel
from .._state.series import RECENT, SPIKES, WEEKLY, Series
from .clock import HOUR

BLOCKS, FIRST_BLOCK = 32, 4
_LONGEST_BLOCK, _LONGEST_BLOCK_SECONDS = 256, 6 * HOUR  # whichever is longer
_FEWEST_BLOCKS = 8
_RANK, _FACTOR = 0.87, 1.5  # the fourth highest block of 32, so that three may hold anything
_MILD, _SHORT = 3.0, 12  # times the bar, and records: such a run may be the tail of the noise
_LONE = 2  # records. A spike is noise however high, once it comes in
_SPIKY_SHARE = 0.4  # of the blocks. What lasts longer is an incident however often it comes.
_WEEKLY_DOUBT = 1.5  # there are only four weeks to go by
_LEAST_DEVIATIONS = 0.15
_PRECISION = 1e-5  # views are kept in single precision


@kernel
def bar_of(track: Any, context: int, sensitivity: float) -> float:
    bar = track.bars[context] * (_WEEKLY_DOUBT if context == WEEKLY else 1.0) + track.roughness
    least = max(_LEAST_DEVIATIONS * track.deviation, _PRECISION * (1e-3 + abs(track.level)))
    return np.float64(max(bar / sensitivity, least))


@kernel
def restart_blocks(series: Series, feature: int) -> None:
    """The bars stay as they are until there are enough new blocks."""
    track: Any = series.tracks[feature]
    track.block, track.block_length, track.block_fill = 0, FIRST_BLOCK, 0
    for row in series.blocks[feature]:
        for block in range(BLOCKS):
            row[block] = np.nan


@kernel
def note_surprises(series: Series, feature: int, is_normal: bool) -> None:
    """Those of outliers wait for their run to end, which shows whether it was noise."""
    track: Any = series.tracks[feature]
    reading: Any = series.readings[feature]
    blocks, was_mild = series.blocks[feature], track.run <= _SHORT and track.run_excess < _MILD
    if is_normal and 0 < track.run <= _LONE:
        _keep_greater(blocks[SPIKES], track.block, track.run_surprises[RECENT])
    for context in range(len(track.bars)):
        surprise, of_run = reading.surprises[context], track.run_surprises[context]
        if is_normal and surprise < np.inf:
            _keep_greater(blocks[context], track.block, max(surprise, of_run * was_mild))
        track.run_surprises[context] = (
            0.0 if is_normal else max(of_run, surprise if surprise < np.inf else 0.0)
        )
    track.run = 0 if is_normal else track.run + 1
    track.run_excess = 0.0 if is_normal else max(track.run_excess, reading.excess)
    track.block_fill += 1
    if track.block_fill >= track.block_length:
        _set_bars(series, track, blocks)
        _open_block(series, track, blocks)


@kernel
def _keep_greater(row: Singles, block: int, surprise: float) -> None:
    if not (row[block] > surprise or math.isnan(surprise)):
        row[block] = surprise


@kernel
def _set_bars(series: Series, track: Any, blocks: SingleTable) -> None:
    for context in range(len(track.bars)):
        count = 0
        for surprise in blocks[context]:
            count += not math.isnan(surprise)
        if count >= _FEWEST_BLOCKS:
            usual = _highest(blocks[context], count - int(_RANK * count))
            spikes = _highest(blocks[SPIKES], int(_SPIKY_SHARE * max(count, BLOCKS // 2)) + 1)
            track.bars[context] = max(_FACTOR * usual, spikes)


@kernel
def _highest(row: Singles, rank: int) -> float:
    """The greatest value that `rank` blocks reach, or 0."""
    best = np.float32(0)
    for candidate in row:
        reached = where_at_most(candidate, read(row, 0), 1, 0)
        reached = reached + where_at_most(candidate, read(row, LANES), 1, 0)
        best = candidate if candidate > best and sum_of_lanes(reached) >= rank else best
    return np.float64(best)


@kernel
def _open_block(series: Series, track: Any, blocks: SingleTable) -> None:
    """When all are full, join them in pairs, or reuse the oldest if they are long enough."""
    track.block, track.block_fill = (track.block + 1) % BLOCKS, 0
    longest = max(_LONGEST_BLOCK, 0 if series.by_position else _LONGEST_BLOCK_SECONDS / series.step)
    joins = track.block == 0 and 1.5 * track.block_length <= longest
    if joins:
        track.block, track.block_length = BLOCKS // 2, 2 * track.block_length
    for row in blocks:
        for block in range(BLOCKS if joins else 0):
            surprise, row[block] = row[block], np.nan
            _keep_greater(row, block // 2, surprise)
        row[track.block] = np.nan
