"""The window's storage: the records, the verdict on each, and events not yet handed out.

The window is a ring of `size + 1` slots, so the next record's slot is always free. After the
ring come a few slots for outliers that are remembered beyond the window.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Flags, Floats, FloatTable, Ints
from .._tree.tree import NONE, Tree, reserve_slots

NORMAL, LOCAL, GLOBAL, COLLECTIVE = range(4)
RAISED, RETYPED, CLEARED, ABSORBED = range(4)
# The tree's tags. A normal or absorbed record vouches for its neighbours; an outlier does not.
VOUCHES, OUTLIER, SUSPECT = 1, 2, 4
EXPLAINED_FEATURES = 3
MOST_PEERS = 8

EVENT = np.dtype(
    [(name, np.int64) for name in ("action", "type", "seq", "at", "cluster", "size", "alert")]
    + [(name, np.float64) for name in ("time", "score", "overall", "isolation", "distance")]
    + [("nearest", np.int64)]
    + [("features", np.int64, EXPLAINED_FEATURES)]
    + [(name, np.float64, EXPLAINED_FEATURES) for name in ("values", "expected", "shares")]
    + [("slot", np.int64), ("founds", np.int64)]
)
_EventRows = Annotated[NDArray[np.void], EVENT, 1]

NEVER = 2**62
FEWEST_JUDGED = 4  # a record and its three neighbours

PLAIN, DIRECTION, GLOBE = range(3)


class Space(Bundle):
    """Turns a record's values into the point that the tree holds."""

    shape: int
    unit: float  # a distance in the tree, times this, is what the user is told
    step: float  # how far the coarsest feature, such as a flag, moves a point at the least

    # By coordinate.
    source: Ints  # the feature that it comes from
    centre: Floats
    factor: Floats
    jump: Floats  # for a constant feature, how far the least change puts a record; else 0


class Bars(Bundle):
    """The thresholds of the verdict rule. Each record's own bar is in `Window.bar`."""

    spread: float  # the typical distance between two records
    length: float  # its upper quartile, which is much more where features are correlated
    remote_bulk: float
    far_bulk: float
    far_crowding: float
    crowded: float
    step: float  # of rounded data, else 0
    global_isolation: float
    alert_spacing: float


class Schedule(Bundle):
    """The `seq` at which each piece of upkeep is next due."""

    judge_at: int
    rebuild_at: int
    refine_at: int
    swap_at: int
    calibrate_at: int
    review_at: int


class Window(Bundle):
    tree: Tree
    space: Space
    bars: Bars
    schedule: Schedule
    size: int  # the most records that it holds
    memory: int  # how many slots follow the ring
    max_age: float  # infinite if there is none
    cooldown: int

    seq: int  # of the next record
    arriving: int  # seq of the record that is being inserted, or last was
    judging: int  # 0 during the warm-up
    warm_from: int  # seq of the first record of the latest warm-up
    outliers: int  # in the window, and not absorbed
    remembered: int  # so far; the next memory slot follows from it
    excursion: int  # seq of the latest record of the latest excursion
    pause_at: int  # the seq at which Python has work to do
    pause_below: int  # and the number of records held under which it has

    presence: Floats  # by feature, the share of recent records that had it

    # By slot.
    values: FloatTable
    time: Floats
    type: Flags
    score: Floats
    spacing: Floats  # the mean distance to the nearest few records of any kind
    bar: Floats  # the isolation above which a neighbour of this record is an outlier
    cluster: Ints  # a row of the next two

    cluster_name: Ints
    cluster_size: Ints
    earliest: Floats  # under max_age, a tournament tree over `time`

    events: _EventRows
    pending: int  # events written
    peers: Ints  # scratch
    orphans: Ints  # scratch


class Batch(Bundle):
    """Records on their way in, and what each was found to be."""

    values: FloatTable
    times: Floats
    replaces: Ints  # the seq of a record to delete first, or NONE
    scores: Floats
    mode: int
    done: int


_BY_SLOT = {"values": np.nan, "time": np.nan, "type": NORMAL, "cluster": NONE} | dict.fromkeys(
    ("score", "spacing", "bar", "cluster_name", "cluster_size"), 0
)
_FEW_EVENTS = 40


def new_window(tree: Tree, size: int, memory: int, features: int, cooldown: int) -> Window:
    """A window around an empty tree, with as many slots as that has, and no `max_age`."""
    window = Window.empty(size=size, memory=memory, cooldown=cooldown, max_age=np.inf)
    window.tree, window.space, window.bars = tree, Space.empty(unit=1.0), Bars(spread=np.inf)
    window.excursion = -cooldown - 1
    window.values, window.presence = np.empty((0, features)), np.zeros(features)
    window.allocate({"peers": 0, "orphans": 0}, MOST_PEERS)
    window.allocate({"events": 0}, _FEW_EVENTS)
    window.lengthen(_BY_SLOT, len(tree.keys))
    return window


def add_slots(window: Window, slots: int) -> None:
    reserve_slots(window.tree, slots)
    window.lengthen(_BY_SLOT, slots)
    index_times(window)


def index_times(window: Window) -> None:
    """Rebuild `earliest`."""
    if window.max_age < np.inf:
        slots = len(window.time)
        level = np.full(1 << (slots - 1).bit_length(), np.inf)
        level[:slots] = np.fmin(window.time, np.inf)
        levels = [level]
        while len(levels[-1]) > 1:
            levels.append(levels[-1].reshape(-1, 2).min(axis=1))
        window.earliest = np.concatenate([[np.inf], *reversed(levels)])


def add_room_for_events(window: Window) -> None:
    window.lengthen({"events": 0}, 2 * len(window.events))


def empty_events(window: Window) -> None:
    """Forget the events written so far, and give back the room that a burst of them took."""
    if len(window.events) > _FEW_EVENTS + 4 * window.pending:
        window.allocate({"events": 0}, _FEW_EVENTS + window.pending)
    window.pending = 0


def verdict_arrays(window: Window) -> list[NDArray[Any]]:
    """All that upkeep writes into, rather than replaces."""
    return [window.tree.tags, *(getattr(window, name) for name in _BY_SLOT if name != "values")]
