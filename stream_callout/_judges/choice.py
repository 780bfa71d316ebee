"""All that a judge does, and the one place that asks which of the two a window has."""

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._series.deleting import is_unlearning_due, note_deletion, unlearn_deleted
from .._series.history import refit
from .._series.scoring import following_the_forecast
from .._state.events import NO_PATTERN
from .._state.window import Window
from .._tree.tree import NONE
from .._verdicts import top_share
from .._verdicts.entities import unlearn
from .._verdicts.explaining import explain_by_centre
from .._verdicts.findings import Case, Finding
from .._verdicts.marks import BY_MARK_ALONE, heed_marks
from .._verdicts.micro_clusters import Peers
from .._verdicts.rule import learn_noted, peers_among_records, take_tests
from . import of_records, of_series


@kernel
def _is_series(window: Window) -> bool:
    return window.series.step != 0


@kernel
def find(window: Window, case: Case, given: Floats, time: float) -> Finding:
    """Judge an arriving record, whose values and time came so. This teaches the model nothing."""
    window.deciding = NONE
    if _is_series(window):
        return of_series.find(window, case, given, time)
    found = of_records.find(window, case)
    return heed_marks(window, case, found) if len(window.marks) else found


@kernel
def find_held(window: Window, case: Case) -> Finding:
    """Judge a record that has counted as normal so far, as at the end of the warm-up."""
    return of_series.find_held(window, case) if _is_series(window) else take_tests(window, case)


@kernel
def peers_of(window: Window, slot: int, finding: Finding) -> Peers:
    """Return the outliers that may form a micro-cluster with this one."""
    if _is_series(window):
        return of_series.peers_of(window, slot, finding)
    return peers_among_records(window, slot, finding.reach)


@kernel
def give_reason(window: Window, slot: int, finding: Finding, row: int) -> None:
    """Complete the event of the latest finding. Each is written with its reason as a record."""
    if _is_series(window):
        of_series.give_reason(window, slot, finding, row)
    if (
        window.deciding != NONE
        and finding.pattern == NO_PATTERN
        and finding.excess == BY_MARK_ALONE
    ):
        explain_by_centre(window, slot, window.differences[row])
    name_mark(window, row)


@kernel
def name_mark(window: Window, row: int) -> None:
    if window.deciding != NONE:
        window.events[row]["mark"] = window.tree.keys[window.deciding]


@kernel
def report_listed(window: Window, slot: int, score: float) -> None:
    """Raise the latest record, which is normal, for its high score."""
    top_share.report_listed(window, slot, score)
    if _is_series(window):
        of_series.give_listed_reason(window, slot)


@kernel
def scores_all(window: Window) -> bool:
    """Return whether the scores on arrival can be compared yet."""
    return bool(window.judging) or _is_series(window)


@kernel
def may_revise(window: Window, case: Case) -> bool:
    """Return whether learning this record may change the verdicts on others."""
    return _is_series(window) or of_records.may_revise(window, case)


@kernel
def learn(window: Window, case: Case, given: Floats) -> None:
    """Learn the latest record, which is in the tree and has its verdict."""
    learn_noted(window, case.slot)
    if _is_series(window):
        of_series.learn(window, case.slot, given)
    else:
        of_records.learn(window, case)


@kernel
def forget(window: Window, slot: int) -> tuple[int, int]:
    """A record is about to be deleted. Return those to `review` afterwards, or else NONE."""
    unlearn(window, slot)
    if not _is_series(window):
        return of_records.forget(window, slot)
    note_deletion(window, slot)
    return NONE, NONE


review = of_records.review


@kernel
def is_fit_due(window: Window) -> bool:
    series = window.series
    is_due = bool(series.wants_fit or len(series.sources) < len(window.kinds))
    return _is_series(window) and (is_due or is_unlearning_due(window))


def fit(window: Window) -> None:
    with following_the_forecast(window.series):
        (unlearn_deleted if is_unlearning_due(window) else refit)(window)


def has_judged_warm_up(window: Window) -> bool:
    """Return whether each record of the warm-up got its verdict when it came."""
    return _is_series(window) and window.series.first_seq <= window.warm_from


@kernel
def knows_groups(window: Window) -> bool:
    """Return whether outliers that lie together may prove to be a cluster of the stream."""
    return not _is_series(window) or bool(window.series.is_orderless)


def tells_own_changes(window: Window) -> bool:
    """Return whether the judge says by itself when a change has become the new normal."""
    return _is_series(window)
