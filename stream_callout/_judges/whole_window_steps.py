"""Verdict steps over many records at once. `whole_window` puts them together."""

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import load
from .._state.events import ABSORBED, NORMAL, RAISED, RETYPED
from .._state.window import INLIER, SUSPECT, Window, lacks_room
from .._tree.building import Sweep
from .._tree.insertion import descend
from .._tree.scores import distance_to_bulk
from .._tree.search import ALL, EXACT, search
from .._tree.tree import NONE
from .._verdicts.changes import clear, flag, make_inlier
from .._verdicts.density import nearest_normal, neighbours_in_leaf
from .._verdicts.event_rows import UNKNOWN, report
from .._verdicts.findings import Case
from .._verdicts.micro_clusters import gather, latest_like
from .._verdicts.rule import as_normal, learn_noted, lifted_score, peers_among_records, take_notes
from .._verdicts.top_share import note_score, report_listed
from .choice import find_held

BULK, TRY, FLAG, GATHER, RAISE, RETYPE, CLEAR, ABSORB, MAKE_INLIER, IMPUTE, NOTE = range(11)
NOTE_SCORE, LIST = range(11, 13)
ACCEPTED = -1.0
UNLINKED = 16  # a tag, for as long as `flood` has not reached a record


@Entry
def apply_each(window: Window, sweep: Sweep, step: int, start: int) -> int:
    """Apply one step to each record from `start` on. Stops early for lack of room for events.

    BULK gives the distance to the bulk, which TRY and FLAG take. TRY lets a record count as normal
    if it proves to be, and gives ACCEPTED. FLAG also flags one that does not, and gives the reach
    of its peers, which GATHER takes. That gives the nearest normal record, which RAISE takes.
    NOTE_SCORE gives the score, which LIST takes. The rest do as they are named.
    """
    for i in range(start, len(sweep.slots)):
        if step in (GATHER, RAISE, RETYPE, CLEAR, ABSORB, LIST) and lacks_room(window, 1):
            return i
        slot = sweep.slots[i]
        if step == BULK:
            descend(window.tree, slot)
            sweep.results[i] = distance_to_bulk(window.tree, slot, window.scratch)
        elif step in (TRY, FLAG):
            sweep.results[i] = _examine(window, slot, sweep.results[i], step)
        elif step == GATHER:
            nearest = nearest_normal(window, slot, EXACT).slots[0]
            window.score[slot] = lifted_score(window, slot, window.excess[slot], nearest)
            if window.cluster[slot] == NONE:
                gather(window, slot, peers_among_records(window, slot, sweep.results[i]).slots)
            sweep.results[i] = nearest
        elif step == RAISE:
            nearest = int(sweep.results[i])
            report(window, slot, RAISED, nearest)
            window.events[window.pending - 1]["like"] = latest_like(window, slot, nearest, NONE)
        elif step == RETYPE:
            report(window, slot, RETYPED, UNKNOWN)
        elif step == CLEAR:
            clear(window, slot)
        elif step == ABSORB:
            report(window, slot, ABSORBED, NONE)
        elif step == MAKE_INLIER:
            make_inlier(window, slot)
        elif step == NOTE_SCORE:
            is_normal = window.type[slot] == NORMAL
            sweep.results[i] = as_normal(window, slot).score if is_normal else window.score[slot]
            if len(window.recent_scores):
                note_score(window, sweep.results[i])
        elif step == LIST:
            report_listed(window, slot, sweep.results[i])
        elif step == NOTE:
            take_notes(window, slot)
            learn_noted(window, slot)
        else:
            load(window, slot, window.values[slot])
    return len(sweep.slots)


@kernel
def _examine(window: Window, slot: int, bulk: float, step: int) -> float:
    tree = window.tree
    around = neighbours_in_leaf(window, tree, slot, tree.leaf_of[slot])
    finding = find_held(window, Case(slot, bulk, around, window.spacing[slot]))
    if finding.type == NORMAL:
        window.tree.tags[slot] = INLIER
        return ACCEPTED
    window.excess[slot] = finding.excess
    if step == FLAG:
        flag(window, slot, finding.type)
    return finding.reach


@Entry
def flood(window: Window, sweep: Sweep, seed: int, radius: float) -> int:
    """Put in `sweep.slots` the UNLINKED records that steps of `radius` link with `seed`.

    Returns their number. One within half a step of another is not stepped from, or a dense group
    would cost its size squared.
    """
    tree = window.tree
    sweep.slots[0], sweep.results[0] = seed, radius
    tree.tags[seed] = SUSPECT
    done, count = 0, 1
    while done < count:
        if sweep.results[done] >= radius / 2 and (radius > 0 or done == 0):
            found = search(tree, sweep.slots[done], ALL, radius, UNLINKED, EXACT, window.scratch)
            for i, other in enumerate(found.slots):
                sweep.slots[count], sweep.results[count] = other, found.distances[i]
                tree.tags[other] = SUSPECT
                count += 1
        done += 1
    return count
