"""An excursion is a run of outliers with no calm between them. It alerts once."""

from typing import Any

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.window import RAISED, Window
from .._tree.scores import mean_of_nearest
from .._tree.search import ANY_TAG


@kernel
def decide_alerts(window: Window, start: int) -> None:
    """Decide on the events from `start` on, while their records are still in their slots."""
    for i in range(start, window.pending):
        event: Any = window.events[i]
        if event.action == RAISED:
            event.alert = _opens_excursion(window, event.slot, event.founds == 1)


@Entry
def decide_alerts_from(window: Window, start: int) -> None:
    decide_alerts(window, start)


@kernel
def _opens_excursion(window: Window, slot: int, founded: bool) -> bool:
    """Whether an outlier alerts: it is novel or founds a micro-cluster, after a calm.

    An unbroken run of outliers prolongs an excursion too. Scattered familiar ones do not, or a
    steady far group would silence every alert.
    """
    bar, seq = window.bars.alert_spacing, window.tree.keys[slot]
    novel = window.spacing[slot] > bar and mean_of_nearest(window.tree, slot, ANY_TAG) > bar
    calm = seq - window.excursion
    if novel or founded or calm == 1:
        window.excursion = max(window.excursion, seq)
    return (novel or founded) and calm > window.cooldown
