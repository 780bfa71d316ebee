"""The window's storage: the records, the verdict on each, and events not yet handed out.

The window is a ring of `size + 1` slots, so the next record's slot is always free. After the
ring come slots for the outliers and the marked records that are remembered beyond the window.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.arena import Storage
from .._jit.bundle import (
    FINITE,
    Bundle,
    Flags,
    Floats,
    FloatTable,
    Ints,
    IntTable,
    Places,
    Shorts,
    Singles,
    sized,
    stored,
)
from .._jit.linking import kernel
from .._tree.scratch import Scratch, scratch_for
from .._tree.tree import NONE, Tree, reserve_slots
from .entities import Entries, Notes, Pairs
from .events import COLLECTIVE, EXPLAINED_FEATURES, NORMAL, DifferenceRows, EventRows
from .marks import CONFIRMED, LIKE_CONFIRMED, Marks
from .series import NO_SERIES, Series
from .space import (
    LISTED,
    NO_FENCES,
    NO_SPACE,
    NO_TALLIES,
    TAILS_SHAPE,
    UNDECIDED,
    Fences,
    Space,
    Tallies,
)

# The tree's tags. Only an inlier counts as a normal neighbour: a record that is normal or absorbed.
INLIER, OUTLIER, SUSPECT = 1, 2, 4
MOST_PEERS = 8
PARTNERS = 7  # other categories, with which each one is checked for new pairs
FEATURE_BITS = 63  # fit in a signed integer. Beyond, features share their bits.
CLUSTER_SHARE = 0.1  # of the records: a group that is larger is normal
NEVER = 2**62
LARGEST_COUNT = 2**60  # in a snapshot, which leaves room to count on
GONE = 0.1  # records in a window: a feature that is rarer has vanished
FEWEST_JUDGED = 4  # a record and its three neighbours
DENSITIES = "spacing", "local", "oddness"
_GROWTH = 4  # times, so that room for events and micro-clusters is seldom made


class Thresholds(Bundle):
    """What the verdict rule has learned of the distances in the window."""

    tails: FloatTable = sized("tests", TAILS_SHAPE[1])  # a `Tail` of ISOLATION, ODDNESS and BULK
    spread: float = np.inf  # the typical distance between two records
    step: float  # of rounded data, else 0
    unusual: float  # an oddness that one record in twenty has
    sparse: float  # and such a spacing
    global_isolation: float
    ceiling: float  # the highest score of a normal record


class Schedule(Bundle):
    """The `seq` at which each piece of upkeep is next due."""

    judge_at: int = NEVER
    rebuild_at: int = NEVER
    refine_at: int = NEVER
    swap_at: int = NEVER
    review_at: int = NEVER


class Rules(Bundle):
    """The settings that kernels read."""

    sensitivity: float
    contamination: float  # or 0
    maintenance: FloatTable  # a start and an end in each row
    clocks: FloatTable  # rising times, each with the local clock's offset from then on
    limits: FloatTable  # by feature: the direction, least change and least share; or no rows
    bounds: FloatTable  # by feature: the hard limits, and whether they name it; or no rows


class Window(Bundle):
    tree: Tree
    space: Space = NO_SPACE
    fences: Fences = NO_FENCES
    tallies: Tallies = NO_TALLIES
    thresholds: Thresholds
    schedule: Schedule
    rules: Rules
    series: Series = NO_SERIES
    size: int  # the most records that it holds
    memory: int  # how many slots follow the ring
    max_age: float = np.inf

    seq: int = stored(least=0, most=LARGEST_COUNT)  # of the next record
    arriving: int  # seq of the record that is being inserted, or last was
    judging: int = stored(least=0, most=1)  # 0 during the warm-up
    warm_from: int = stored(least=0, most=LARGEST_COUNT)  # the first seq of the latest warm-up
    outliers: int = stored()  # in the window, and not absorbed
    # Outliers with only short calms between them, whatever the user's rules say; and the latest.
    crowd: int = stored(least=0, most=LARGEST_COUNT)
    crowd_end: int = stored(least=0, most=LARGEST_COUNT)
    remembered: int = stored(least=0, most=LARGEST_COUNT)  # so far; that gives the next slot
    marks: Marks = stored()  # oldest first
    deciding: int  # the slot of the marked record that has decided the latest finding, or NONE
    recent_scores: Singles = stored(least=0)  # a ring, under `contamination`
    score_sample: Singles  # scratch
    scores_noted: int = stored(least=0, most=LARGEST_COUNT)
    top_from: float = stored(fill=np.inf, least=0)  # a higher score is in their top share
    calibrate_at: int = stored(fill=NEVER, least=0, most=NEVER)
    pause_at: int  # the seq at which Python has work to do
    pause_below: int = stored(least=0)  # and the number of records held under which it has

    kinds: Flags = stored("features", least=UNDECIDED, most=LISTED)
    presence: Floats = stored("features", least=0, most=2)  # the share of recent records with it
    least: Floats = stored("features", fill=np.inf)  # among normal records
    most: Floats = stored("features", fill=-np.inf)

    core: FloatTable = stored("features", 3, least=-FINITE, most=FINITE)  # by coordinate
    apart_from: float = stored(fill=np.inf)  # that core
    partners: IntTable = stored("features", PARTNERS, fill=NONE, least=NONE)  # by category
    bursts: FloatTable = stored("traits", 3, least=0)  # how far each trait surges as a rule
    deviances: Floats = sized("traits")  # and how far in the record at hand
    pairs: Pairs = stored()
    entities: Entries = stored()
    entity_tail: Floats = stored("tail", fill=np.inf)

    latest_differences: DifferenceRows = stored("latest", EXPLAINED_FEATURES)  # in a series
    peers: Ints = sized("peers")  # room for the peers of one outlier

    time: Floats = stored("slots", fill=np.nan, least=-FINITE, most=FINITE)
    score: Floats = stored("slots", least=0)
    is_beyond: Flags = stored("slots", least=0, most=1)  # it was raised for a hard limit
    imputed: Flags = stored("slots", least=0, most=1)
    lacks: Ints = stored("slots")  # a bit for each feature that was imputed
    surge: Singles = stored("slots", least=0)  # of one of its traits, in times the limit
    surging: Shorts = stored("slots", least=0)  # that trait
    entity_notes: Notes = stored("slots")
    mark: Flags = stored("slots", least=0, most=CONFIRMED)
    listed: Flags = stored("slots", least=NORMAL, most=COLLECTIVE)  # its type, if in the top share
    type: Flags = stored("slots", least=NORMAL, most=COLLECTIVE)
    excess: Singles = stored("slots", least=0)  # of an outlier, as `_verdicts/tails.py` defines it
    spacing: Singles = stored("slots")  # the mean distance to the nearest few records of any kind
    local: Singles = stored("slots")  # the typical spacing around it
    oddness: Singles = stored("slots")  # its spacing, over the typical one around its neighbours
    cluster: Places = stored("slots", fill=NONE, least=NONE)  # a row of the clusters
    # The last by slot: see `storage_of_verdicts`.
    values: FloatTable = stored("slots", "features", fill=np.nan, least=-FINITE, most=FINITE)

    cluster_name: Ints = stored("clusters", least=0, most=LARGEST_COUNT)
    cluster_latest: Ints = stored("clusters", least=0, most=LARGEST_COUNT)
    cluster_size: Places = sized("clusters")
    earliest: Floats  # under max_age, a tournament tree over `time`

    events: EventRows = sized("events")
    differences: DifferenceRows = sized("events", EXPLAINED_FEATURES)
    pending: int  # events written
    scratch: Scratch


class Batch(Bundle):
    """Records on their way in, and what each was found to be.

    `SingleRecord` writes the first three arrays at once, so they stay in this order.
    """

    times: Floats = sized("rows")
    replaces: Ints = sized("rows")  # the seq of a record to delete first, or NONE
    values: FloatTable = sized("rows", "features")
    scores: Floats = sized("rows")
    bands: FloatTable  # if wanted: for each feature, the value as judged, and what is normal
    mode: int
    done: int


EVENTS_OF_ARRIVAL = MOST_PEERS + 2  # its own, its peers', and the end of a silence
_FEW_SLOTS = 1024  # a smaller window keeps no spare event rows, which would be much of its size


def new_window(tree: Tree, size: int, memory: int, rules: Rules) -> Window:
    """Return a window with the slots of an empty tree. It has no features or `max_age` yet."""
    window = Window(tree=tree, size=size, memory=memory, rules=rules)
    window.thresholds, window.schedule = new_thresholds(), Schedule()
    resize_window(window, len(tree.points), features=0)
    return window


def new_thresholds() -> Thresholds:
    return Thresholds().resize(tests=TAILS_SHAPE[0])


def add_slots(window: Window, slots: int) -> None:
    reserve_slots(window.tree, slots)
    resize_window(window, slots, len(window.kinds))
    index_times(window)


def resize_window(window: Window, slots: int, features: int) -> None:
    """With another number of features, the values are lost."""
    window.resize(**dimensions_for(slots, features))
    window.scratch = scratch_for(window.tree)


def dimensions_for(slots: int, features: int) -> dict[str, int]:
    fixed = {"latest": 2, "peers": MOST_PEERS, "tail": TAILS_SHAPE[1]}
    return {"slots": slots, "features": features, "traits": features + 1} | fixed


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


@kernel
def ring_slot(window: Window, seq: int) -> int:
    return seq % (window.size + 1)


@kernel
def held_slot_of(window: Window, seq: int) -> int:
    """Return the slot of a record that is in the window, and else NONE."""
    keys, slot = window.tree.keys, ring_slot(window, seq)
    return slot if slot < len(keys) and keys[slot] == seq else NONE


@kernel
def slot_of(window: Window, seq: int) -> int:
    """Return the slot of a record that is held or remembered, and else NONE."""
    keys, slot = window.tree.keys, held_slot_of(window, seq)
    if slot != NONE:
        return slot
    for slot in range(window.size + 1, len(keys)):
        if keys[slot] == seq:
            return slot
    return NONE


@kernel
def lacks(window: Window, slot: int, feature: int) -> bool:
    return bool(window.lacks[slot] >> feature % FEATURE_BITS & 1)


@kernel
def may_be_raised(window: Window, slot: int) -> bool:
    """Return whether a record counts as normal by the model's word alone."""
    is_normal = window.type[slot] == NORMAL and window.tree.tags[slot] == INLIER
    return bool(is_normal and not window.mark[slot])


@kernel
def is_confirmed(window: Window, slot: int) -> bool:
    """Return whether a person has confirmed this outlier, or one like it."""
    return window.mark[slot] in (CONFIRMED, LIKE_CONFIRMED)


def are_confirmed(window: Window, slots: Any) -> NDArray[np.bool_]:
    marks = window.mark[slots]
    found: NDArray[np.bool_] = (marks == CONFIRMED) | (marks == LIKE_CONFIRMED)
    return found


@kernel
def lacks_room(window: Window, events: int) -> bool:
    """Return whether so many events would not fit, or the micro-clusters that they may found."""
    return window.pending + events > len(window.events) or _lacks_clusters(window)


@kernel
def _lacks_clusters(window: Window) -> bool:
    """A new micro-cluster takes the first row that is free, so the last are seldom in use."""
    sizes = window.cluster_size
    return bool(len(sizes) < 2 or sizes[-1] or sizes[-2])  # a deletion may found two


def add_room(window: Window) -> None:
    """Add rows for micro-clusters if those are lacking, and else for events."""
    if _lacks_clusters(window):
        window.resize(clusters=2 * len(window.cluster_size) + _GROWTH)
    else:
        window.resize(events=max(EVENTS_OF_ARRIVAL, _GROWTH * len(window.events)))


def empty_events(window: Window) -> None:
    """Forget the events written so far, and give back the room that is unlikely to be needed."""
    if len(window.time) < _FEW_SLOTS:
        window.resize(events=0)
    elif len(window.events) > _GROWTH * (EVENTS_OF_ARRIVAL + window.pending):
        window.resize(events=_GROWTH * EVENTS_OF_ARRIVAL + window.pending)
    window.pending = 0


def storage_of_verdicts(window: Window) -> list[Storage]:
    """Return all that upkeep writes into, rather than replaces."""
    arena, values_at = window.locate("values")
    return [
        np.frombuffer(arena, np.uint8, values_at),  # all by slot or by feature, but the values
        window.storage_of("cluster_size"),
        window.tree.storage_of("tags"),
        window.thresholds.storage_of("tails"),
        window.fences.storage_of("tails"),
    ]
