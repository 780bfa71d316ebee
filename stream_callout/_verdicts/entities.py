"""The test for a number that is odd for its own customer, product or other entity.

A category with many values is an entity for each number that stays alike within its values. A
bounded table keeps the latest few of those numbers for each value, long after they left the window.
"""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import FARTHEST
from .._state.entities import KEPT, NO_NOTE, PAIR, entry_for, key_of, with_room
from .._state.events import CATEGORY, NORMAL
from .._state.space import PLAIN, SPELLINGS, WORD
from .._state.window import Window, lacks
from .._tree.building import Sweep
from .._tree.tree import NONE, held_slots
from .categories import is_set_by_another
from .findings import Case, Evidence, Surroundings, Test
from .tails import THRESHOLD, excess_in, fit_tail, store_tail

# An entity has so many values, or in a young window a few. With fewer, the window has enough
# records of each value for `categories` to judge by.
_MANY_VALUES, _FEW_VALUES = 64, 16
_FEWEST_REPEATS = 4  # say too little of how alike an entity's numbers are
# Of the difference between any two records, that two of one entity may have: at first, and later.
_ALIKE, _STILL_ALIKE = 0.6, 1.0
_MOST_PAIRS = 8  # of an entity and a number; each takes its own room in the table
_USUAL, _USUAL_DEVIATIONS = 0.9, 2.33  # a quantile of differences, and where a Gaussian has it
_MEDIAN_DEVIATIONS = 0.67  # the same for the median distance from a median
_LEAST_SPREAD = 0.01  # of the difference between any two: where each has one price, 1% is no news
_BORROWED = 16  # records' worth of the spread of all entities, in that of each one
_LEAST_STEP = 0.7  # spreads: no tail is taken to be shorter than a Gaussian's
_LEAST_RATIO = 1e-6  # to the usual amount, which stands in for an amount of 0 or less
_LARGEST, _ROUNDING = 1e37, 1e-6  # of the single precision that numbers are kept in
_SCORE_UNIT, _LONG_TAIL = 3.0, 20.0  # spreads: that add 1 to a score; and of a threshold
_SCORE_POWER = 3  # so that an ordinary number adds next to nothing
_SHALLOW = 0.02  # of the records: deeper in a tail, outliers would hide each other


def _fit(window: Window) -> None:
    """Choose the pairs. One that is new goes through the window first."""
    space = window.space
    if space.shape != PLAIN or not 0 < space.numbers < len(space.source):
        window.pairs = window.pairs[:0]
        return
    slots = held_slots(window.tree)
    slots = slots[window.tree.keys[slots].argsort()]
    numbers = space.source[: space.numbers]
    values = window.values[slots[window.imputed[slots] == 0]]
    known = {pair[:2]: pair for pair in window.pairs.tolist()}
    found = []
    for entity in space.source[space.numbers :].tolist():
        earlier = [pair for key, pair in known.items() if key[0] == entity]
        found += _pairs_of(entity, numbers.tolist(), values, earlier)
    pairs = np.array(found, PAIR)
    window.pairs = pairs = pairs[pairs["likeness"].argsort(kind="stable")[:_MOST_PAIRS]]
    if len(pairs):
        is_new = np.array([pair[:2] not in known for pair in pairs.tolist()])
        window.entities = with_room(window.entities, len(pairs) * len(slots), copy=any(is_new))
        _take_up.run(window, Sweep(slots=slots if is_new.any() else slots[:0], results=is_new))


def _pairs_of(entity: int, numbers: list[int], values: Floats, earlier: list[Any]) -> list[Any]:
    """Compare each record with the last of its entity. Without enough, the `earlier` pairs stay."""
    codes = values[:, entity]
    codes = np.where(codes >= WORD, np.floor(codes / SPELLINGS), codes)
    order = codes.argsort(kind="stable")
    repeats = np.flatnonzero(codes[order[1:]] == codes[order[:-1]])
    if len(repeats) < _FEWEST_REPEATS:
        return earlier
    many = _MANY_VALUES if len(codes) > _MANY_VALUES * _FEW_VALUES else _FEW_VALUES
    if len(codes) - len(repeats) < many:
        return []
    columns = values.T[numbers].clip(-_LARGEST, _LARGEST)
    is_amount = columns.min(axis=1) > 0
    columns[is_amount] = np.log(columns[is_amount])
    within = _usual(columns[:, order[repeats + 1]] - columns[:, order[repeats]])
    between = _usual(columns - np.roll(columns, len(codes) // 2, axis=1))
    chosen = [pair[1] for pair in earlier]
    return [
        (entity, number, by_ratio, own / all_, max(own, _LEAST_SPREAD * all_) / _USUAL_DEVIATIONS)
        for number, by_ratio, own, all_ in zip(numbers, is_amount, within, between, strict=True)
        if own < (_STILL_ALIKE if number in chosen else _ALIKE) * all_
    ]


def _usual(differences: Floats) -> Floats:
    place = int(_USUAL * differences.shape[1])
    usual: Floats = np.partition(abs(differences), place)[:, place]
    return usual


@Entry
def _take_up(window: Window, sweep: Sweep) -> None:
    """Judge and learn these records for the pairs that `results` calls new. Then fit the tail."""
    for slot in sweep.slots:
        for i, pair in enumerate(window.pairs):
            if sweep.results[i]:
                _compare(window, slot, pair)
                _add(window, slot, pair)
    sample, count = window.scratch.numbers, 0
    for slot, note in enumerate(window.entity_notes):
        sample[count] = note.spreads
        count += note.spreads > 0 and window.tree.leaf_of[slot] != NONE
    store_tail(window.entity_tail, fit_tail(window, count, _LEAST_STEP, 1.0, _SHALLOW))


@kernel
def _note(window: Window, slot: int) -> None:
    window.entity_notes[slot] = NO_NOTE[0]
    for pair in window.pairs:
        _compare(window, slot, pair)


@kernel
def _compare(window: Window, slot: int, pair: Any) -> None:
    """Note how far the number is from its entity's median, unless another one is farther."""
    value, key = window.values[slot, pair.number], _key(window, slot, pair)
    entry: Any = entry_for(window.entities, key)
    ordered, count = window.scratch.distances, 0
    while key and entry.key == key and count < KEPT and not math.isnan(entry.numbers[count]):
        _put_in_order(ordered, count, entry.numbers[count])
        count += 1
    usual = _median(ordered, count) if count > 1 else np.nan
    if math.isnan(usual) or (pair.by_ratio and ordered[0] <= 0):
        return
    for i in range(count):
        _put_in_order(ordered, i, _gap(pair, entry.numbers[i], usual))
    own = _median(ordered, count) / _MEDIAN_DEVIATIONS
    spread = math.sqrt((_BORROWED * pair.spread**2 + count * own**2) / (_BORROWED + count))
    spread = max(spread * (1 + 1 / count), _ROUNDING * (1.0 if pair.by_ratio else abs(usual)))
    note: Any = window.entity_notes[slot]
    spreads = min(_gap(pair, value, usual) / spread, _LARGEST)
    is_far = spreads > _SCORE_UNIT
    if spreads > note.spreads and not (is_far and is_set_by_another(window, slot, pair.number)):
        note.spreads, note.usual = spreads, usual
        note.entity, note.number, note.by_ratio = pair.entity, pair.number, pair.by_ratio


@kernel
def _gap(pair: Any, value: float, usual: float) -> float:
    return abs(math.log(max(value / usual, _LEAST_RATIO)) if pair.by_ratio else value - usual)


@kernel
def _put_in_order(ordered: Any, count: int, value: float) -> None:
    while count and ordered[count - 1] > value:
        ordered[count], count = ordered[count - 1], count - 1
    ordered[count] = value


@kernel
def _median(ordered: Any, count: int) -> float:
    return (np.float64(ordered[(count - 1) // 2]) + np.float64(ordered[count // 2])) / 2


@kernel
def _key(window: Window, slot: int, pair: Any) -> int:
    """Return 0 if the record lacks the entity or the number."""
    code, value = window.values[slot, pair.entity], window.values[slot, pair.number]
    is_lacking = lacks(window, slot, pair.entity) or lacks(window, slot, pair.number)
    if is_lacking or math.isnan(code) or not abs(value) < _LARGEST:
        return 0
    return key_of(code, pair.entity, pair.number)


@kernel
def _learn(window: Window, slot: int) -> None:
    """Outliers are learned too, so that a new price is soon the usual one."""
    for pair in window.pairs:
        _add(window, slot, pair)


@kernel
def _add(window: Window, slot: int, pair: Any) -> None:
    key = _key(window, slot, pair)
    if key:
        entry: Any = entry_for(window.entities, key)
        for i in range(KEPT - 1, 0, -1):
            entry.numbers[i] = entry.numbers[i - 1] if entry.key == key else np.nan
        entry.key, entry.latest = key, window.tree.keys[slot] + 1
        entry.numbers[0] = window.values[slot, pair.number]


@kernel
def unlearn(window: Window, slot: int) -> None:
    """Take a deleted record's numbers out of the table."""
    for pair in window.pairs:
        key, is_found = _key(window, slot, pair), False
        entry: Any = entry_for(window.entities, key)
        for i in range(KEPT if key and entry.key == key else 0):
            is_found |= entry.numbers[i] == np.float32(window.values[slot, pair.number])
            if is_found:
                entry.numbers[i] = entry.numbers[i + 1] if i + 1 < KEPT else np.nan


@kernel
def score_of(window: Window, slot: int) -> float:
    """A threshold moves from fit to fit, so the score goes by it only where the tail is long."""
    spreads = np.float64(window.entity_notes[slot]["spreads"])
    damping = max(window.entity_tail[THRESHOLD] / _LONG_TAIL, 1.0)
    return float(spreads and min(spreads / _SCORE_UNIT / damping, FARTHEST) ** _SCORE_POWER)


@kernel
def _excess(window: Window, slot: int) -> float:
    spreads = window.entity_notes[slot]["spreads"]
    return excess_in(window.entity_tail, spreads) if spreads else 0.0


@kernel
def doubts(window: Window, case: Case) -> bool:
    return _excess(window, case.slot) > 0


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    return Evidence(_excess(window, case.slot), 0.0, 0.0, NORMAL)


@kernel
def _reason(window: Window, slot: int, nearest: int, rows: Any) -> bool:
    if not _excess(window, slot):
        return False
    note: Any = window.entity_notes[slot]
    row, gap = rows[0], _gap(note, window.values[slot, note.number], note.usual)
    reach = gap / note.spreads * window.entity_tail[THRESHOLD]
    row.feature, row.share, row.context = note.number, 1.0, CATEGORY
    row.given, row.given_value = note.entity, window.values[slot, note.entity]
    row.value, row.expected = window.values[slot, note.number], note.usual
    row.low = note.usual * math.exp(-reach) if note.by_ratio else note.usual - reach
    row.high = note.usual * math.exp(reach) if note.by_ratio else note.usual + reach
    row.change = row.value - row.expected
    return True


TEST = Test(doubts, _evidence, _reason, _fit, _note, _learn)
