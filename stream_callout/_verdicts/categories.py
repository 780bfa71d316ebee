"""What is new about a record's categories: a value, a pair of values, or a number for its value.

A value is looked up in its field's tally. The other two questions scan the window, and mostly stop
after a few records, at the first sign that all is known.
"""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.embedding import value_at
from .._state.events import CATEGORY, GLOBAL, NORMAL, UNSEEN
from .._state.tallies import count_value, place_of, value_of
from .._state.window import CLUSTER_SHARE, INLIER, NEVER, PARTNERS, Window, ring_slot
from .._tree.tree import NONE
from .explaining import fill
from .fences import sample_of, shapes_tails, worst_breach
from .findings import Case, Evidence, Surroundings, Test
from .tails import CHANCE, DEEPEST, excess_in, excess_of, fit_tail

_NEWS_RECORDS = 500  # a value is news if so many records would hardly bring one like it
_FEWEST_RECORDS = 100  # say too little of a field, however alike they are
_STEEPNESS = 4  # so that a value must be two or three times as rare as that to alert
_SIGHTINGS = 16  # a value is known after so many runs, or records of one run
_STRAY = 0.2  # a value that came once may have been a fault, and says less of its field
_BY_CHANCE = 10  # records, of which chance would bring none once in 20,000 times
_FEWEST_OF_A_VALUE = 30  # to know its pairs and the tails of its numbers from
_LEAST_STEP = 0.03  # deviations: where a value has had one price, a few percent more is no news
_FEW_RANGES = 48  # numbers times categories, up to which every record is checked against all
_ALWAYS = 6  # records with one number, and none with another, say that a value sets it
_SCANNED = 8192  # records; `rank` may have millions


@kernel
def _doubts(window: Window, case: Case) -> bool:
    return worst_novelty(window, case.slot, case.around.slots[0])[0] > 0


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    """All records with a new value are peers, however their numbers differ."""
    excess, odd, given = worst_novelty(window, case.slot, near.nearest)
    if excess and odd >= window.space.numbers and _keeps_coming(window, case.slot, odd, given):
        excess = 1.0
    if excess and given == NONE:
        return Evidence(excess, 0.0, near.isolation, GLOBAL)
    return Evidence(excess, 0.0, 0.0, NORMAL)


@kernel
def _keeps_coming(window: Window, slot: int, field: int, given: int) -> bool:
    """Return whether it has lately had two other runs. Then it is no news, though still rare."""
    seq, runs, was_alike = window.tree.keys[slot], 0, True
    for earlier in range(seq - 1, max(seq - min(_NEWS_RECORDS, window.size), -1), -1):
        other = ring_slot(window, earlier)
        is_alike = _shares(window, slot, other, field) and _shares(window, slot, other, given)
        runs, was_alike = runs + (is_alike and not was_alike), is_alike
    return runs >= 2


def _choose_partners(window: Window) -> None:
    """Give each category those that it depends on most, so that pairs take linear time."""
    space, fields = window.space, window.tree.categories
    window.partners[:] = NONE
    if fields < 2:
        return
    likeness = np.zeros((fields, fields))
    if fields > PARTNERS + 1:
        values = window.values[np.ix_(sample_of(window), space.source[space.numbers :])]
        agree = values == np.roll(values, len(values) // 2 + 1, axis=0)
        # A product of matrices would wake BLAS's threads, which then spin for longer than it takes.
        bits, alone = np.packbits(agree, axis=0), agree.sum(axis=0)
        together = np.array([np.bitwise_count(bits.T & own).sum(1, int) for own in bits.T])
        likeness = (len(agree) * together - np.outer(alone, alone)) / np.sqrt(alone + 1)
    np.fill_diagonal(likeness, -np.inf)
    chosen = (-likeness).argsort(axis=1, kind="stable")[:, : min(fields - 1, PARTNERS)]
    window.partners[:fields, : chosen.shape[1]] = np.sort(chosen)


@kernel
def _reason(window: Window, slot: int, nearest: int, rows: Any) -> bool:
    """A number that is odd for all records is not told as odd for its category."""
    space, row = window.space, rows[0]
    excess, odd, given = worst_novelty(window, slot, nearest)
    if not excess or (odd < space.numbers and 0 <= worst_breach(window, slot)[1] < space.numbers):
        return False
    if odd >= space.numbers:
        usual = _usual_record(window, slot, odd, given)
        fill(window, slot, odd, row, window.values[usual, space.source[odd]])
    else:
        least, mean, most = _range_for(window, slot, odd, given)
        fill(window, slot, odd, row, value_at(space, odd, mean))
        row.low, row.high = value_at(space, odd, least), value_at(space, odd, most)
    row.share, row.context = 1.0, UNSEEN
    if given != NONE:
        row.context, row.given = CATEGORY, space.source[given]
        row.given_value = window.values[slot, row.given]
    return True


TEST = Test(_doubts, _evidence, _reason, _choose_partners)


@kernel
def worst_novelty(window: Window, slot: int, nearest: int) -> tuple[float, int, int]:
    """Return the excess, the coordinate that is odd, and the one that it is odd for, or NONE.

    A new value is bound to make new pairs, and a new pair odd numbers, so each comes first.
    """
    numbers, end, tallies = window.space.numbers, len(window.space.source), window.tallies
    value = pair = number = (0.0, NONE, NONE)
    position = window.tree.keys[slot] if window.tree.leaf_of[slot] == NONE else NONE
    for i in range(numbers, end):
        tally, total = tallies.counts[i - numbers], tallies.totals[i - numbers]
        chance = _chance_in(tally, total, value_of(window, slot, i), position, 1)
        value = _worse(value, excess_of(chance, window.rules.sensitivity), i, NONE)
    if value[0] or window.imputed[slot] or nearest == NONE:
        return value
    for given in range(numbers, end):
        alike = _share(window, slot, given) * min(window.tree.count[window.tree.root], _SCANNED)
        if alike < _FEWEST_OF_A_VALUE:
            continue
        differs = _differs(window, slot, nearest, given)
        for partner in window.partners[given - numbers]:
            i = numbers + partner
            is_asked = partner != NONE and (differs or _differs(window, slot, nearest, i))
            if is_asked and alike * _share(window, slot, i) >= _BY_CHANCE:
                pair = _worse(pair, _excess_of_pair(window, slot, i, given), i, given)
        if differs or numbers * (end - numbers) <= _FEW_RANGES:
            for i in range(numbers):
                number = _worse(number, _excess_of_number(window, slot, i, given), i, given)
    return pair if pair[0] else number


@kernel
def _worse(worst: Any, excess: float, odd: int, given: int) -> Any:
    return (excess, odd, given) if excess > max(worst[0], 1) else worst


@kernel
def _share(window: Window, slot: int, coordinate: int) -> float:
    """Return the share of the records so far that had this one's value."""
    counts, row = window.tallies.counts, coordinate - window.space.numbers
    place = place_of(counts[row], value_of(window, slot, coordinate))
    return float(place != NONE and counts[row, place]["records"] / window.tallies.totals[row])


@kernel
def _chance_in(tally: Any, total: int, value: float, position: int, tests: int) -> float:
    """Return the chance of a value in its field. Its `position` is NONE if it is counted already.

    The more of a field's other values came in about as few runs, the more often it brings such a
    value (after Good and Turing). That holds for a long tail and for a sorted file alike.
    """
    place = place_of(tally, value)
    if place == NONE or math.isnan(value):
        return 1.0
    own, runs, length = tally[place], 1, 1
    if own.records:
        goes_on = position in (NONE, own.latest + 1)
        runs, length = own.runs + (not goes_on), own.length + (position != NONE) if goes_on else 1
    if max(runs, length) > _SIGHTINGS or own.records > max(CLUSTER_SHARE * total, 1):
        return 1.0
    peers, others = 0.0, max(total - own.records, 1)
    for other in tally:
        if other.records and other.value != value:
            likeness = min(other.runs / runs, runs / other.runs)
            peers += likeness * (_STRAY if other.records == 1 else 1.0)
    rarity = max(_NEWS_RECORDS * runs * peers**2, _FEWEST_RECORDS) / others if peers else np.inf
    return CHANCE * max(tests * math.pow(rarity, _STEEPNESS), ((runs - 1) / _SIGHTINGS) ** 2)


@kernel
def _others(window: Window) -> range:
    slots = min(len(window.tree.keys), window.size + 1)
    return range(0, slots, slots // _SCANNED + 1)


@kernel
def _differs(window: Window, slot: int, other: int, coordinate: int) -> bool:
    return value_of(window, slot, coordinate) != value_of(window, other, coordinate)


@kernel
def _shares(window: Window, slot: int, other: int, coordinate: int) -> bool:
    """Return whether another record of the window has this one's value. All do, for NONE."""
    is_held = other != slot and window.tree.leaf_of[other] != NONE
    return is_held and (coordinate == NONE or not _differs(window, slot, other, coordinate))


@kernel
def _excess_of_pair(window: Window, slot: int, field: int, given: int) -> float:
    """Judge a value among the records with the given one, if chance would often pair the two."""
    runs, with_field, with_given, last = 0, 0, 0, slot
    for other in _others(window):
        has_field = _shares(window, slot, other, field)
        has_given = _shares(window, slot, other, given)
        if has_field and has_given and window.tree.tags[other] & INLIER:
            return 0.0
        if _differs(window, last, other, field) or _differs(window, last, other, given):
            runs += _shares(window, slot, other, NONE)
            with_field, with_given, last = with_field + has_field, with_given + has_given, other
    if with_field * with_given < _BY_CHANCE * max(runs, 1):
        return 0.0
    tally, total, fields = window.tallies.spare, 0, window.tree.categories
    for count in tally:
        count.records = 0
    for position, other in enumerate(_others(window)):
        if _shares(window, slot, other, given):
            total += count_value(tally, value_of(window, other, field), position)
    value, pairs = value_of(window, slot, field), fields * (fields - 1) // 2
    return excess_of(_chance_in(tally, total, value, NEVER, pairs), window.rules.sensitivity)


@kernel
def _usual_record(window: Window, slot: int, field: int, given: int) -> int:
    """Return a record with the field's commonest value, among those that have the given one."""
    usual, least = slot, np.inf
    for other in _others(window):
        rarity = window.tree.points[other, field]
        is_alike = 0 < rarity < least and _shares(window, slot, other, given)
        if is_alike and _differs(window, slot, other, field):
            usual, least = other, rarity
    return usual


@kernel
def _range_for(window: Window, slot: int, number: int, given: int) -> tuple[float, float, float]:
    """Return the least, mean and greatest of a coordinate, in normal records with the given value.

    It stops once the range holds the record's own.
    """
    points, own = window.tree.points, window.tree.points[slot, number]
    count, least, total, most = 0, np.inf, 0.0, -np.inf
    for other in _others(window):
        if _shares(window, slot, other, given) and window.tree.tags[other] & INLIER:
            count, total = count + 1, total + points[other, number]
            least, most = min(least, points[other, number]), max(most, points[other, number])
            if least <= own <= most:
                break
    return least, total / max(count, 1), most


@kernel
def is_set_by_another(window: Window, slot: int, feature: int) -> bool:
    """Return whether one of its categories always has this number, as one status has no bytes."""
    for given in range(window.space.numbers, len(window.space.source)):
        same = 0
        for other in _others(window):
            if _shares(window, slot, other, given) and window.tree.tags[other] & INLIER:
                if window.values[other, feature] != window.values[slot, feature]:
                    break
                same += 1
                if same == _ALWAYS:
                    return True
    return False


@kernel
def _excess_of_number(window: Window, slot: int, number: int, given: int) -> float:
    """Judge a number among the records with the given value, if theirs is a narrow range."""
    points, sample = window.tree.points, window.scratch.numbers
    least, _, most = _range_for(window, slot, number, given)
    if least <= points[slot, number] <= most or least > most:
        return 0.0
    if is_set_by_another(window, slot, window.space.source[number]):
        return 0.0
    side, edge = (1, most) if points[slot, number] > most else (-1, -least)
    count = beyond = total = 0
    for other in _others(window):
        if other != slot and shapes_tails(window, other):
            sample[count] = side * points[other, number]
            total, beyond = total + 1, beyond + (sample[count] > edge)
            count += _shares(window, slot, other, given)
    if count < _FEWEST_OF_A_VALUE or count * beyond < _BY_CHANCE * total:
        return 0.0
    step = max(window.space.axes[number]["step"], _LEAST_STEP)
    tail = fit_tail(window, count, step, 2 * window.space.numbers * window.tree.categories, DEEPEST)
    return excess_in(tail, side * points[slot, number])
