"""The verdicts of a series, as those of the window. Outliers in a row are one micro-cluster."""

from typing import Any

import numpy as np

from .._alerts.weighing import weigh
from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._series.assessing import PLAIN_EXCESS, time_of
from .._series.describing import describe_series, has_caught_up, is_tentative, range_of
from .._series.learning import learn
from .._state.events import (
    ABSORBED,
    COLLECTIVE,
    EXPLAINED_FEATURES,
    GLOBAL,
    NORMAL,
    RAISED,
    RUN,
    SPIKE,
)
from .._state.series import SINGLE
from .._state.window import OUTLIER, Window
from .._tree.tree import NONE
from .._verdicts.changes import announce, flag, make_inlier
from .._verdicts.event_rows import UNKNOWN, report
from .._verdicts.micro_clusters import SMALLEST_CLUSTER
from .._verdicts.rule import lift_score
from .._verdicts.thresholds import note_normal_ranges
from .departure import ring_slot

BAND = 4  # numbers
_RUN_GAP = 3  # records from one member of a run to the next


@kernel
def peers_in_run(window: Window, slot: int) -> int:
    """Put the last two outliers in `peers`, as far as they lead up to this one, and count them."""
    tree, count = window.tree, 0
    seq = member = tree.keys[slot]
    while count < SMALLEST_CLUSTER - 1 and seq > max(0, member - _RUN_GAP):
        seq -= 1
        other = ring_slot(window, seq)
        if tree.keys[other] == seq and tree.tags[other] == OUTLIER:
            window.peers[count], member = other, seq
            count += 1
    return count


@kernel
def announce_in_series(window: Window, slot: int, nearest: int, pattern: int) -> None:
    """Those that it retypes keep the explanations that they were raised with."""
    first, latest = window.pending, window.latest_differences
    earlier = window.peers[0] if peers_in_run(window, slot) else NONE
    announce(window, slot, nearest, peers_in_run(window, slot))
    describe_in_series(window, first, pattern, _time_at(window, slot))
    for i in range(first + 1, window.pending):
        window.events[i]["pattern"] = RUN
        age = 0 if window.peers[i - first - 1] == earlier else 1
        if not latest[age, 0]["share"]:
            continue
        for rank in range(EXPLAINED_FEATURES):
            window.differences[i, rank] = latest[age, rank]
            if not latest[age, rank]["share"]:
                window.differences[i, rank]["feature"] = NONE
    for rank in range(EXPLAINED_FEATURES):
        latest[1, rank] = latest[0, rank]
        latest[0, rank] = window.differences[first, rank]


@kernel
def describe_in_series(window: Window, row: int, pattern: int, time: float) -> None:
    event: Any = window.events[row]
    event.pattern = RUN if event.type == COLLECTIVE and pattern == SPIKE else pattern
    describe_series(window, time, window.differences[row])
    reading: Any = window.series.readings[window.differences[row, 0]["feature"]]
    event.founds, event.is_sudden = 0, reading.is_sudden
    event.is_tentative = is_tentative(window.series, reading)


@kernel
def learn_in_series(window: Window, slot: int, given: Floats) -> None:
    _raise_false_reset(window)
    if window.type[slot] == NORMAL and has_caught_up(window.series) and peers_in_run(window, slot):
        _absorb_run(window, window.peers[0])
    learn(window, given, _time_at(window, slot), window.type[slot] != NORMAL)


@kernel
def _absorb_run(window: Window, latest: int) -> None:
    """A change has lasted, and so its run becomes normal in the window too."""
    run = window.cluster[latest]
    if run != NONE:
        report(window, latest, ABSORBED, NONE)
        for member in range(len(window.cluster)):
            if window.cluster[member] == run:
                make_inlier(window, member)


@kernel
def is_fit_due(window: Window) -> bool:
    series = window.series
    return bool(series.step and (series.wants_fit or len(series.sources) < len(window.kinds)))


@kernel
def _raise_false_reset(window: Window) -> None:
    """A counter that fell, and then goes on from where it was, was not reset: it was wrong."""
    slot, is_undone = ring_slot(window, window.seq - 2), False
    for feature in range(len(window.series.readings)):
        is_undone |= window.series.readings[feature]["undoes_reset"] > 0
    if is_undone and window.tree.keys[slot] == window.seq - 2 and window.type[slot] == NORMAL:
        flag(window, slot, GLOBAL)
        note_normal_ranges(window)
        window.excess[slot] = PLAIN_EXCESS
        lift_score(window, slot, NONE)
        report(window, slot, RAISED, UNKNOWN)
        window.events[window.pending - 1]["pattern"] = SPIKE
        weigh(window, window.pending - 1)


@kernel
def _time_at(window: Window, slot: int) -> float:
    if window.series.by_position:
        return float(window.tree.keys[slot])
    return time_of(window, window.time[slot])


@kernel
def note_bands(window: Window, time: float, out: Floats) -> None:
    """Write for each feature the value as judged, its normal range and the expected value."""
    for feature in range(len(window.series.readings)):
        if window.series.readings[feature]["track"] != NONE:
            band = out[BAND * feature :]
            band[0] = window.series.readings[feature]["value"]
            expected, low, high = range_of(window, feature, time, SINGLE)
            if high - low < np.inf:
                band[1], band[2], band[3] = low, high, expected
