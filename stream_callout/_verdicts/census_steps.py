"""Verdict steps over many records at once. `census` puts them together."""

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import load
from .._state.events import ABSORBED, NORMAL, RAISED, RETYPED
from .._state.window import SUSPECT, VOUCHES, Window
from .._tree.building import Sweep
from .._tree.insertion import descend, survey_leaf
from .._tree.scores import NEIGHBOURS, distance_to_bulk, rough_mean_of_nearest, spacing_in_leaf
from .._tree.search import ALL, search
from .._tree.tree import NONE, Tree
from .bars import note_normal_ranges
from .categories import worst_novelty
from .changes import clear, flag, vouch
from .fences import worst_breach
from .micro_clusters import find_peers, gather
from .reporting import UNKNOWN, lacks_room, report
from .rule import crowding_of, in_far_group, judge, lift_score, remoteness

BULK, IN_FAR_GROUP, TRY, CONVICT, GATHER, RAISE, RETYPE, CLEAR, ABSORB, VOUCH, IMPUTE, DOUBT = (
    range(12)
)
ACQUITTED = -1.0


@Entry
def apply_each(window: Window, sweep: Sweep, step: int, start: int) -> int:
    """Apply one step to each record from `start` on. Stops early for lack of room for events.

    BULK gives the distance to the bulk. IN_FAR_GROUP gives the isolation of a far group's member,
    else 0. DOUBT gives 1 for a record that might fail a test other than remoteness. TRY lets a
    suspect vouch if it proves normal, and gives ACQUITTED. CONVICT also flags one that does not,
    and gives the reach of its peers, which GATHER takes. That gives the nearest normal record,
    which RAISE takes. The rest do as they are named.
    """
    for i in range(start, len(sweep.slots)):
        if lacks_room(window, 1):
            return i
        slot = sweep.slots[i]
        if step <= CONVICT:
            sweep.results[i] = _examine(window, slot, step)
        elif step == GATHER:
            if not i:
                note_normal_ranges(window)
            found = search(window.tree, slot, 1, np.inf, VOUCHES)
            nearest = window.tree.found[0] if found else NONE
            lift_score(window, slot, nearest)
            if window.cluster[slot] == NONE:
                gather(window, slot, find_peers(window, slot, sweep.results[i]))
            sweep.results[i] = nearest
        elif step == DOUBT:
            sweep.results[i] = _is_suspect(window, slot)
        elif step == RAISE:
            report(window, slot, RAISED, int(sweep.results[i]))
        elif step == RETYPE:
            report(window, slot, RETYPED, UNKNOWN)
        elif step == CLEAR:
            clear(window, slot)
        elif step == ABSORB:
            report(window, slot, ABSORBED, NONE)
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
    spacing_in_leaf(tree, slot, tree.leaf_of[slot], NEIGHBOURS)
    is_far = tree.found[0] != NONE and in_far_group(window, bulk, crowding_of(window, slot))
    if step == IN_FAR_GROUP:
        return rough_mean_of_nearest(tree, slot, VOUCHES, NEIGHBOURS) if is_far else 0.0
    if step == TRY and (is_far or remoteness(window.bars, bulk, window.spacing[slot]) > 1):
        return 0.0  # no neighbour can acquit it, and the search for one is long
    outlier_type, _, reach = judge(window, slot, bulk)
    if outlier_type == NORMAL:
        tree.tags[slot] = VOUCHES
        return ACQUITTED
    if step == CONVICT:
        flag(window, slot, outlier_type)
    return reach


@kernel
def _is_suspect(window: Window, slot: int) -> bool:
    tree, bars = window.tree, window.bars
    neighbour = tree.links[tree.leaf_of[slot], tree.position[slot]]
    return bool(
        window.spacing[slot] > bars.isolated
        or (window.oddness[slot] > min(bars.unusual, bars.odd) and window.spacing[slot] > bars.step)
        or worst_breach(window, slot, NONE)[0]
        or worst_novelty(window, slot, neighbour)[0]
    )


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
