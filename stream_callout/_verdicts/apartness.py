"""The test for outliers that are common: apart from the core of the records in several features.

The other tests learn their tails from the window, so outliers that fill those tails hide each
other. This one learns from the core alone. The more records lie beyond what the core would bring,
the less far each has to be (Benjamini and Hochberg, 1995).
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.events import NORMAL
from .._state.space import PLAIN
from .._state.window import CLUSTER_SHARE, Window
from .._tree.building import Sweep
from .._tree.tree import held_slots
from .fences import sample_of
from .findings import Case, Evidence, Surroundings, Test
from .micro_clusters import SMALLEST_CLUSTER, TOGETHER
from .remoteness import BARELY, reach_of_group

_SEVERAL, _OUT = 3, 1.6  # features, and deviations: a minority in one or two is ordinary
_FLANK, _FLANK_DEVIATIONS = 0.12, 1.175  # the share on each side of a core; its Gaussian reach
_NARROWEST = 0.4  # of a number's deviation: a core of nearly equal values has no width to go by
# Two quantiles of the apartness, and where they lie if all features move as one Gaussian. That is
# the longest tail that a single cluster can have.
_SHARES, _DEVIATIONS = (0.4, 0.85), (0.524, 1.44)
_LEAST_UNIT = 0.5  # deviations of a feature in one of the apartness, where rounding ties those two
_MISTAKEN = 0.1  # a record that chance would bring costs as much as ten others gain
_MOST = 1.25 * CLUSTER_SHARE  # a sample of a group may be somewhat larger than its share
_GROWTH = 0.25  # of its excess, at the most: that orders the scores, and stays short of an alert
_FEWER = 1.5  # times a sparse spacing, in a group that has a tenth of the records or less
_NEARLY = 0.85  # of the threshold, which may run through a cluster
_ROUNDS = 3  # each leaves out those that the last has found
_FEWEST, _SAMPLE = 100, 1024  # records to know the flanks from: the fewest, and enough
_STEPS = np.linspace(0, 8, 81)  # deviations, and minus the logarithm of their Gaussian chances
_SURPRISES = np.array([-math.log(math.erfc(step / math.sqrt(2))) for step in _STEPS])
_CENTRE, _DOWN, _UP = range(3)  # in a row of `Window.core`; the last two are one over a width


@kernel
def _apartness(window: Window, slot: int) -> tuple[float, bool]:
    """Return the length of all deviations but the greatest, and whether several are out."""
    point, total, greatest, out = window.tree.points[slot], 0.0, 0.0, 0
    several = min(_SEVERAL, window.space.numbers)
    least = _OUT * _SEVERAL / max(several, 1)  # where there are only two, they must be farther out
    for i in range(window.space.numbers):
        gap = point[i] - window.core[i, _CENTRE]
        deviations = max(-gap * window.core[i, _DOWN], gap * window.core[i, _UP])
        power = (deviations * deviations) ** 2  # so that many small ones do not drown a few large
        total, greatest = total + min(power, greatest), max(power, greatest)
        out += deviations > least
    return math.sqrt(math.sqrt(total)), out >= several


@kernel
def _times_threshold(window: Window, slot: int) -> float:
    """Return a record's apartness over the threshold, or 0 unless several features are out."""
    if window.apart_from == np.inf:
        return 0.0
    apartness, is_out = _apartness(window, slot)
    return apartness / window.apart_from if is_out else 0.0


@kernel
def doubts(window: Window, case: Case) -> bool:
    return _times_threshold(window, case.slot) > 1


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    """It does not say how unlikely one record is, so this alerts only in company."""
    times = _times_threshold(window, case.slot)
    if not times > 1:
        return Evidence(0.0, 0.0, 0.0, NORMAL)
    excess = 1 + _GROWTH * (1 - 1 / times)
    loosest = min(_FEWER * window.thresholds.sparse, TOGETHER * near.isolation)
    reach = max(reach_of_group(window, case, near), loosest)
    return Evidence(max(excess, BARELY), case.bulk, reach, NORMAL)


@Entry
def _measure(window: Window, sweep: Sweep) -> None:
    """Give each record's apartness, and make it negative unless several features are out."""
    for i, slot in enumerate(sweep.slots):
        apartness, is_out = _apartness(window, slot)
        sweep.results[i] = apartness if is_out else -apartness


def _measured(window: Window, slots: Ints) -> Floats:
    sweep = Sweep(slots=slots, results=np.zeros(len(slots)))
    _measure.run(window, sweep)
    return sweep.results


def are_apart(window: Window, slots: Ints) -> NDArray[np.bool_]:
    return _measured(window, slots) > window.apart_from


def _fit(window: Window) -> None:
    space, window.apart_from = window.space, np.inf
    if (
        space.shape != PLAIN
        or space.numbers < 2
        or len(slots := sample_of(window, _SAMPLE)) < _FEWEST
    ):
        return
    axes, ordered = space.axes[: space.numbers], np.sort(window.tree.points[slots].T)
    flank = int(_FLANK * len(slots))
    low, centre, high = ordered[: space.numbers, [flank, len(slots) // 2, -1 - flank]].T
    sides = np.maximum([centre - low, high - centre], (high - low) / 2) / _FLANK_DEVIATIONS
    widths = np.maximum(sides, np.maximum(axes["step"], _NARROWEST))
    window.core[: space.numbers] = np.vstack([centre, (axes["jump"] == 0) / widths]).T
    threshold = _threshold(_measured(window, slots), window.rules.sensitivity)
    if threshold < np.inf and not _cuts_a_cluster(window, threshold):
        window.apart_from = threshold


def _cuts_a_cluster(window: Window, threshold: float) -> bool:
    """Return whether over a tenth of the records lie closely together, beyond it or nearly so."""
    slots = held_slots(window.tree)
    is_far = abs(_measured(window, slots)) > _NEARLY * threshold
    close = np.count_nonzero(is_far & (window.spacing[slots] <= window.thresholds.sparse))
    return bool(close > CLUSTER_SHARE * len(slots) + math.sqrt(CLUSTER_SHARE * len(slots)) / 2)


def _threshold(measured: Floats, sensitivity: float) -> float:
    """Return the apartness beyond which records most outnumber those that chance would bring."""
    rising, out = np.sort(abs(measured)), np.sort(measured[measured > 0])[::-1]
    found, mistaken = 0, max(_MISTAKEN ** (1 / sensitivity), 1e-300)
    for _ in range(_ROUNDS):
        usual, high = (rising[int(share * (len(rising) - found))] for share in _SHARES)
        unit = max((high - usual) / (_DEVIATIONS[1] - _DEVIATIONS[0]), _LEAST_UNIT)
        surprises = np.interp(_DEVIATIONS[1] + (out - high) / unit, _STEPS, _SURPRISES)
        gains = np.arange(1, len(out) + 1) - len(rising) * np.exp(-surprises) / mistaken
        before, found = found, int(np.append(0, gains).argmax())
        if not SMALLEST_CLUSTER <= found <= _MOST * len(rising):
            return np.inf
        if found == before:
            break
    by_chance = np.interp(-math.log(mistaken * found / len(rising)), _SURPRISES, _STEPS)
    next_one = max(out[found:].max(initial=0), high + unit * (by_chance - _DEVIATIONS[1]))
    return float(out[found - 1] + next_one) / 2


TEST = Test(doubts, _evidence, fit=_fit)
