"""The test of remoteness: far from the bulk, which company does not lessen."""

from .._jit.linking import kernel
from .._state.events import NORMAL
from .._state.space import BULK
from .._state.window import Window
from .findings import Case, Evidence, Surroundings, Test
from .isolation import excess_beyond_tail, reach_of_peers
from .tails import START, excess_in

_CROWDED, _GROUP = 0.6, 0.5  # of a sparse spacing; and how much farther such a record counts
BARELY = 1.001  # the excess of an outlier that alerts only in company


@kernel
def _excess(window: Window, case: Case) -> float:
    """A tail thins out, so a far record that is crowded too is in a group, and less likely."""
    tail, score = window.thresholds.tails[BULK], case.bulk / window.thresholds.spread
    if case.spacing < _CROWDED * window.thresholds.sparse and score > 1:
        score += _GROUP * (score - tail[START])
    return excess_in(tail, score)


@kernel
def _doubts(window: Window, case: Case) -> bool:
    return _excess(window, case) > 0


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    excess = _excess(window, case)
    if not excess:
        return Evidence(0.0, 0.0, 0.0, NORMAL)
    excess = min(excess, max(excess_beyond_tail(window, near), BARELY))
    return Evidence(excess, case.bulk, reach_of_group(window, case, near), NORMAL)


@kernel
def reach_of_group(window: Window, case: Case, near: Surroundings) -> float:
    """A far group may lie as loosely as normal records do."""
    return max(reach_of_peers(window, near), min(case.bulk / 2, window.thresholds.sparse))


TEST = Test(_doubts, _evidence)
