"""The window's storage: the records, the verdict on each, and events not yet handed out.

The window is a ring of `size + 1` slots, so the next record's slot is always free. After the
ring come a few slots for outliers that are remembered beyond the window.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Flags, Floats, FloatTable, Ints, Places, Singles
from .._tree.search import Scratch, new_scratch
from .._tree.tree import NONE, Tree, reserve_slots
from .events import EXPLAINED_FEATURES, NORMAL, DifferenceRows, EventRows
from .series import NO_SERIES, Series
from .space import NO_FENCES, NO_SPACE, NO_TALLIES, TAILS_SHAPE, Fences, Space, Tallies

# The tree's tags. Only an inlier counts as a normal neighbour: a record that is normal or absorbed.
# One that a person has marked as normal is an inlier too, and is remembered.
INLIER, OUTLIER, SUSPECT, MARKED = 1, 2, 4, 8
MOST_PEERS = 8
CLUSTER_SHARE = 0.1  # of the records: a group that is larger is normal
NEVER = 2**62
GONE = 0.1  # records in a window: a feature that is rarer has vanished
FEWEST_JUDGED = 4  # a record and its three neighbours


class Thresholds(Bundle):
    """What the verdict rule has learned of the distances in the window."""

    tails: FloatTable  # a `Tail` in each of the rows ISOLATION, ODDNESS and BULK
    spread: float  # the typical distance between two records
    step: float  # of rounded data, else 0
    unusual: float  # an oddness that one record in twenty has
    sparse: float  # and such a spacing
    global_isolation: float
    ceiling: float  # the highest score of a normal record


class Schedule(Bundle):
    """The `seq` at which each piece of upkeep is next due."""

    judge_at: int
    rebuild_at: int
    refine_at: int
    swap_at: int
    review_at: int


class Rules(Bundle):
    """The settings that kernels read."""

    sensitivity: float
    maintenance: FloatTable  # a start and an end in each row
    clocks: FloatTable  # rising times, each with the local clock's offset from then on
    limits: FloatTable  # by feature: the direction, least change and least share; or no rows


class Window(Bundle):
    tree: Tree
    space: Space
    fences: Fences
    tallies: Tallies
    thresholds: Thresholds
    schedule: Schedule
    rules: Rules
    series: Series
    size: int  # the most records that it holds
    memory: int  # how many slots follow the ring
    max_age: float  # infinite if there is none

    seq: int  # of the next record
    arriving: int  # seq of the record that is being inserted, or last was
    judging: int  # 0 during the warm-up
    warm_from: int  # seq of the first record of the latest warm-up
    outliers: int  # in the window, and not absorbed
    crowd: int  # outliers with only short calms between them, whatever the user's rules say
    crowd_end: int  # the seq of the latest
    remembered: int  # so far; the next memory slot follows from it
    has_marks: int
    calibrate_at: int
    pause_at: int  # the seq at which Python has work to do
    pause_below: int  # and the number of records held under which it has

    # By feature.
    kinds: Flags
    presence: Floats  # the share of recent records that had it
    least: Floats  # among normal records
    most: Floats

    # By slot.
    values: FloatTable
    imputed: Flags
    time: Floats
    type: Flags
    score: Floats
    excess: Singles  # of an outlier, as `_verdicts/tails.py` defines it
    spacing: Singles  # the mean distance to the nearest few records of any kind
    local: Singles  # the typical spacing around it
    oddness: Singles  # its spacing, over the typical one around its neighbours
    cluster: Places  # a row of the next three

    cluster_name: Ints
    cluster_size: Places
    cluster_latest: Ints
    earliest: Floats  # under max_age, a tournament tree over `time`

    events: EventRows
    differences: DifferenceRows  # by event
    pending: int  # events written
    latest_differences: DifferenceRows  # in a series, those of the last two outliers
    peers: Ints  # scratch
    scratch: Scratch


class Batch(Bundle):
    """Records on their way in, and what each was found to be."""

    values: FloatTable
    times: Floats
    replaces: Ints  # the seq of a record to delete first, or NONE
    scores: Floats
    bands: FloatTable  # if wanted: for each feature, the value as judged, and what is normal
    mode: int
    done: int


BY_FEATURE = {"kinds": 0, "presence": 0, "least": np.inf, "most": -np.inf}
BY_SLOT = {"values": np.nan, "time": np.nan, "type": NORMAL, "cluster": NONE} | dict.fromkeys(
    ("imputed", "score", "excess", "spacing", "local", "oddness"), 0
)
BY_CLUSTER = dict.fromkeys(("cluster_name", "cluster_size", "cluster_latest"), 0)
EVENTS_OF_ARRIVAL = MOST_PEERS + 2  # its own, its peers', and the end of a silence


def new_window(tree: Tree, size: int, memory: int, rules: Rules) -> Window:
    """Return a window with the slots of an empty tree. It has no features or `max_age` yet."""
    window = Window.empty(size=size, memory=memory, max_age=np.inf, calibrate_at=NEVER)
    window.tree, window.space, window.fences, window.series = tree, NO_SPACE, NO_FENCES, NO_SERIES
    window.rules, window.tallies = rules, NO_TALLIES
    window.thresholds = new_thresholds()
    window.schedule = Schedule(**dict.fromkeys(Schedule.fields, NEVER))
    window.allocate({"peers": 0}, MOST_PEERS)
    window.allocate({"latest_differences": 0}, 2, EXPLAINED_FEATURES)
    _allocate_events(window, EVENTS_OF_ARRIVAL)
    _lengthen(window, len(tree.keys))
    return window


def new_thresholds() -> Thresholds:
    return Thresholds(spread=np.inf, tails=np.zeros(TAILS_SHAPE))


def add_slots(window: Window, slots: int) -> None:
    reserve_slots(window.tree, slots)
    _lengthen(window, slots)
    index_times(window)


def _lengthen(window: Window, slots: int) -> None:
    window.lengthen(BY_SLOT, slots)
    window.lengthen(BY_CLUSTER, clusters_for(slots))
    window.scratch = new_scratch(slots)


def clusters_for(slots: int) -> int:
    """Outliers seldom fill over a quarter of a window, and most micro-clusters have three."""
    return slots // 3 + 4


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
    window.lengthen({"events": 0, "differences": 0}, 4 * len(window.events))


def empty_events(window: Window) -> None:
    """Forget the events written so far, and give back the room that a burst of them took."""
    if len(window.events) > 4 * (EVENTS_OF_ARRIVAL + window.pending):
        _allocate_events(window, 4 * EVENTS_OF_ARRIVAL + window.pending)
    window.pending = 0


def _allocate_events(window: Window, rows: int) -> None:
    window.allocate({"events": 0}, rows)
    window.allocate({"differences": 0}, rows, EXPLAINED_FEATURES)


def verdict_arrays(window: Window) -> list[NDArray[Any]]:
    """Return all that upkeep writes into, rather than replaces."""
    names = (BY_FEATURE | BY_SLOT | BY_CLUSTER).keys() - {"values", "time"}
    fitted = window.thresholds.tails, window.fences.tails, window.fences.unfitted
    return [window.tree.tags, *fitted, *(getattr(window, name) for name in names)]
