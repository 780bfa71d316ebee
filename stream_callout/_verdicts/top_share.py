"""Under `contamination`, the normal records with the highest scores are listed: raised as well.

That changes their events, and nothing that the model learns.
"""

from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._jit.simd import LANES
from .._state.embedding import FARTHEST
from .._state.events import CLEARED, NORMAL, RAISED
from .._state.window import Window
from .._tree.search import ROUGH
from .._tree.tree import NONE
from .density import nearest_normal
from .event_rows import report
from .explaining import explain_by_centre
from .rule import lone_type
from .tails import quantile

RECENT_SCORES = 1024  # give the top 2% to about a fifth of that share
_FEWEST, _INTERVAL = 32, 16  # scores, for the first cutoff; and from one to the next


def start_top_share(window: Window) -> None:
    """Make room for the recent scores, if the rules need them. None is known yet."""
    length = RECENT_SCORES if window.rules.contamination else 0
    if length or len(window.recent_scores):
        window.recent_scores = np.zeros(length, np.float32)
        window.score_sample = np.zeros(length + LANES, np.float32)
    window.scores_noted, window.top_from = 0, np.inf


@kernel
def note_score(window: Window, score: float) -> None:
    recent = window.recent_scores
    recent[window.scores_noted % len(recent)] = min(score, FARTHEST)
    window.scores_noted += 1
    if window.scores_noted >= _FEWEST and not window.scores_noted % _INTERVAL:
        count = min(window.scores_noted, len(recent))
        for i in range(count):
            window.score_sample[i] = recent[i]
        window.top_from = quantile(window.score_sample, count, 1 - window.rules.contamination)


@kernel
def is_top(window: Window, score: float) -> bool:
    """It is rounded as the recent ones are, or a constant score would be above itself."""
    return bool(np.float32(min(score, FARTHEST)) > window.top_from)


@kernel
def report_listed(window: Window, slot: int, score: float) -> None:
    """Write a normal record's event as if it were an outlier's."""
    (nearest, _, _), isolation = nearest_normal(window, slot, ROUGH)
    report(window, slot, RAISED, nearest)
    event: Any = window.events[window.pending - 1]
    event.type, event.score, event.excess = lone_type(window, isolation), score, 0.0
    event.is_listed, window.listed[slot] = 1, event.type
    explain_by_centre(window, slot, window.differences[window.pending - 1])


@kernel
def withdraw_listing(window: Window, slot: int) -> None:
    """A record is being deleted or dismissed, so its event is cleared like any outlier's."""
    if window.listed[slot]:
        report(window, slot, CLEARED, NONE)
        event: Any = window.events[window.pending - 1]
        event.type, event.is_listed, window.listed[slot] = window.listed[slot], 1, NORMAL
