"""Verdict steps over many records at once. `_census` puts them together."""

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import load
from .._state.window import ABSORBED, NORMAL, RAISED, RETYPED, SUSPECT, VOUCHES, Window
from .._tree.building import Sweep
from .._tree.insertion import descend, survey_leaf
from .._tree.scores import distance_to_bulk, spacing_in_leaf
from .._tree.search import ALL, search
from .._tree.tree import NONE, Tree
from .micro_clusters import gather
from .reporting import UNKNOWN, lacks_room, report
from .rule import clear, crowding_of, flag, in_far_group, judge, lift_score, vouch

BULK, FAR, TRY, CONVICT, GATHER, RAISE, RETYPE, CLEAR, ABSORB, VOUCH, IMPUTE = range(11)
ACQUITTED = -1.0


@Entry
def apply_each(window: Window, sweep: Sweep, step: int, start: int) -> int:
    """Apply one step to each record from `start` on. Stops early for lack of room for events.

    BULK gives the distance to the bulk, and FAR 1 for a member of a far group. TRY lets a suspect
    vouch if it proves normal, and gives ACQUITTED; else the reach of its peers, which GATHER
    takes. CONVICT is TRY, and flags those that fail. The rest do as they are named.
    """
    for i in range(start, len(sweep.slots)):
        if lacks_room(window):
            return i
        slot = sweep.slots[i]
        if step <= CONVICT:
            sweep.results[i] = _examine(window, slot, step)
        elif step == GATHER:
            if window.cluster[slot] == NONE:
                gather(window, slot, sweep.results[i])
        elif step == RAISE:
            report(window, slot, RAISED, False, UNKNOWN)
        elif step == RETYPE:
            report(window, slot, RETYPED, False, UNKNOWN)
        elif step == CLEAR:
            clear(window, slot)
        elif step == ABSORB:
            report(window, slot, ABSORBED, False, NONE)
        elif step == VOUCH:
            vouch(window, slot)
        else:
            load(window, slot, window.values[slot])
    return len(sweep.slots)


@kernel
def _examine(window: Window, slot: int, step: int) -> float:
    tree = window.tree
    descend(tree, slot)
    bulk = distance_to_bulk(tree, slot)
    if step == BULK:
        return bulk
    survey_leaf(tree, slot, tree.leaf_of[slot])
    spacing_in_leaf(tree, slot, tree.leaf_of[slot])
    if step == FAR:
        return 1.0 if in_far_group(window, bulk, crowding_of(window, slot)) else 0.0
    outlier_type, nearest, reach = judge(window, slot, bulk)
    if outlier_type == NORMAL:
        tree.tags[slot] = VOUCHES
        return ACQUITTED
    if step == CONVICT:
        flag(window, slot, outlier_type)
        lift_score(window, slot, nearest)
    return reach


@Entry
def flood(tree: Tree, sweep: Sweep, seed: int, radius: float) -> int:
    """Put in `sweep.slots` the suspects that steps of `radius` link with `seed`; count them.

    They lose the tag SUSPECT. One within half a step of another is not stepped from: it would
    add little, and a dense group would cost its size squared.
    """
    sweep.slots[0], sweep.results[0] = seed, radius
    tree.tags[seed] &= ~SUSPECT
    done, count = 0, 1
    while done < count:
        if sweep.results[done] >= radius / 2 and (radius > 0 or done == 0):
            for i in range(search(tree, sweep.slots[done], ALL, radius, SUSPECT)):
                sweep.slots[count], sweep.results[count] = tree.found[i], tree.found_distances[i]
                tree.tags[tree.found[i]] &= ~SUSPECT
                count += 1
        done += 1
    return count
