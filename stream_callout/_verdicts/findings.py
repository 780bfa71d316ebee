"""What a judge finds, and what each test of a record adds to that."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._state.events import NORMAL
from .._state.window import Window
from .._tree.search import Neighbours


class Finding(NamedTuple):
    """What either judge says of a record."""

    score: float
    excess: float  # as `tails` defines it, or 0 if the record is normal
    type: int  # collective only if it needs no peers for that
    pattern: int  # with `nearest`, what its reason is told from
    nearest: int  # of the normal records
    reach: float  # within which other outliers are its peers


class Case(NamedTuple):
    """A record that has been placed in a leaf, and has its density there."""

    slot: int
    bulk: float  # its distance to the bulk
    around: Neighbours  # in the leaf
    spacing: float


class Surroundings(NamedTuple):
    """The normal records around a record, in the whole tree."""

    nearest: int
    isolation: float  # the mean distance to the nearest few
    typical: float  # the spacing among those
    oddness: float  # the excess of that isolation


class Evidence(NamedTuple):
    """What one test says. A later test that states a distance overrules an earlier one."""

    excess: float  # 0 unless the record fails
    gap: float = 0.0  # how far it is from normality, if that is not its isolation
    reach: float = 0.0  # of its peers, if that is not the usual one
    type: int = NORMAL  # the least that it has, however near the normal records are


class Test(NamedTuple):
    """A row of `rule.TESTS`. All but `fit` are kernels."""

    doubts: Callable[[Window, Case], bool]  # the short cut: quick, and True of any that may fail
    evidence: Callable[[Window, Case, Surroundings], Evidence]
    # Takes a slot, the nearest normal record and an event's rows. Returns whether it filled those.
    reason: Callable[[Window, int, int, Any], bool] | None = None
    fit: Callable[[Window], None] | None = None  # after new scales, and twice in each window
    note: Callable[[Window, int], None] | None = None  # in a slot, what holds only on arrival
    learn: Callable[[Window, int], None] | None = None  # the record that was noted last
