"""A bounded table of the latest numbers of each entity. When it is full, the idlest make way."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import record_type
from .._jit.linking import kernel
from .._jit.lowering import double_bits
from .space import identity_of

KEPT = 7  # numbers of an entity, whose median is proof against three odd ones
_WAYS = 8  # entries in a row of the table. A key has one row.
_MOST_ROWS = 1 << 16  # which take 21 MB
_WEAK_BITS = 24  # the last bits of a product are stirred least
_MIXER = 0x2545F4914F6CDD1D  # an odd number that stirs the bits of a product well

# Which number is judged for which entity. Both are features.
PAIR = record_type(whole="entity number by_ratio", real="likeness spread")
ENTRY = np.dtype([("key", np.int64), ("latest", np.float32), ("numbers", np.float32, KEPT)])
# How a record compared with its entity, in the number that was farthest out.
NOTE = np.dtype(  # It has no padding, whose bytes would differ from one snapshot to the next.
    [(name, np.float32) for name in ("spreads", "usual")]
    + [("entity", np.int16), ("number", np.int16), ("by_ratio", np.int8)]
)
NO_NOTE = np.zeros(1, NOTE)
Pairs = Annotated[NDArray[np.void], PAIR, 1]
Entries = Annotated[NDArray[np.void], ENTRY, 2]
Notes = Annotated[NDArray[np.void], NOTE, 1]


@kernel
def key_of(code: float, entity: int, number: int) -> int:
    """Return a positive key. Integers overflow here as they do in C."""
    key = double_bits(identity_of(code) + 0.0)
    for part in (entity, number, 0):
        key = ((key ^ key >> 32) + part) * _MIXER
    return int(key >> 1 & (1 << 62) - 1 | 1 << 62)


@kernel
def entry_for(entries: Entries, key: int) -> Any:
    """Return the entry with this key, or else the one that it would replace."""
    row, idlest = entries[(key >> _WEAK_BITS) % len(entries)], 0
    for way in range(len(row)):
        if row[way]["key"] == key:
            return row[way]
        idlest = way if row[way]["latest"] < row[idlest]["latest"] else idlest
    return row[idlest]


def with_room(entries: Entries, more: int, copy: bool) -> Entries:
    """Return the table, or a larger one that stays half empty if half of so many `more` are new."""
    rows, ways = entries["key"].nonzero()
    wanted = 1 << (2 * (len(rows) + more // 2) // _WAYS).bit_length()
    if min(wanted, _MOST_ROWS) <= len(entries):
        return entries.copy() if copy else entries
    larger, kept = np.zeros((min(wanted, _MOST_ROWS), _WAYS), ENTRY), entries[rows, ways]
    larger[(kept["key"] >> _WEAK_BITS) % len(larger), ways] = kept
    return larger
