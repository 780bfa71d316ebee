"""Lets a model go on under other settings."""

import numpy as np

from .._alerts.rules import rules_for
from .._features.metrics import check_settings
from .._settings import Settings
from .._state.events import GLOBAL
from .._state.marks import DISMISSED
from .._state.series import NO_SERIES
from .._state.window import (
    NEVER,
    OUTLIER,
    Batch,
    Window,
    index_times,
    resize_window,
)
from .._tree.tree import NONE, capacity_for, new_tree
from .._verdicts.top_share import start_top_share
from .arrival import SCORE
from .stream import Stream
from .upkeep import memory_for

_FIXED = ("metric", "shingle", "categories")  # they give the stored records their meaning


def adjust(stream: Stream, settings: Settings) -> None:
    """Not a step that can be taken back, so it is for a copy that nobody uses yet."""
    upkeep, window, old = stream.upkeep, stream.window, stream.upkeep.settings
    for name in _FIXED:
        if getattr(old, name) != getattr(settings, name):
            raise ValueError(
                f"{name} was {getattr(old, name)!r}, and the records were kept for that"
            )
    check_settings(settings, upkeep.metric)
    upkeep.settings, window.rules = settings, rules_for(settings, stream.features.names)
    if old.contamination != settings.contamination:
        start_top_share(window)
    stream.features.adopt(settings)
    window.max_age, window.earliest = settings.max_age_seconds, np.zeros(0)
    window.schedule.refine_at = NEVER
    if (old.window, old.scale, old.sensitivity) != (
        settings.window,
        settings.scale,
        settings.sensitivity,
    ):
        _move_records(window, settings.window)
        upkeep.rebuild()
    index_times(window)
    if window.judging:
        if old.timezone != settings.timezone:
            window.series = NO_SERIES
        upkeep.review_series()
        upkeep.plan_refinement()
    else:
        window.schedule.judge_at = min(window.schedule.judge_at, window.warm_from + window.size)
        upkeep.plan_first_review()
    upkeep.make_room()
    upkeep.run(Batch(mode=SCORE))


def _move_records(window: Window, size: int) -> None:
    """Move the records into a ring of this size.

    The tree is left for a rebuild, and knows only their keys.
    """
    tree, ring, memory = window.tree, window.size + 1, memory_for(size) + len(window.marks)
    used = np.flatnonzero(tree.keys != NONE)
    held, remembered = used[used < ring], used[used >= ring]
    is_isolated = (tree.tags == OUTLIER) & (window.type >= GLOBAL)
    is_marked = window.mark >= DISMISSED
    stays = tree.keys[held] >= window.seq - size
    remembered = np.append(remembered, held[~stays & (is_isolated | is_marked)[held]])
    held = held[stays]
    by_worth = np.lexsort([tree.keys[remembered], is_marked[remembered]])
    remembered = remembered[by_worth][-memory:]
    slots = size + 1 + memory if window.seq >= size or len(remembered) else window.seq + 1
    old = np.append(held, remembered)
    new = np.append(tree.keys[held] % (size + 1), size + 1 + np.arange(len(remembered)))

    moved = new_tree(tree.metric, capacity_for(0), np.zeros((slots, 0), np.float32))
    moved.callback, moved.keys[new], moved.tags[new] = tree.callback, tree.keys[old], tree.tags[old]
    by_slot, by_cluster = Window.stored_by("slots"), Window.stored_by("clusters")
    kept = {name: getattr(window, name) for name in by_slot + by_cluster}
    window.tree, window.size, window.memory = moved, size, memory
    resize_window(window, 0, len(window.kinds))
    resize_window(window, slots, len(window.kinds))
    for name in by_slot:
        getattr(window, name)[new] = kept[name][old]
    new_slot = np.zeros(len(tree.keys), int)
    new_slot[old] = new
    window.marks["slot"] = new_slot[window.marks["slot"]]
    members = np.flatnonzero(window.cluster != NONE)
    rows, window.cluster[members], sizes = np.unique(
        window.cluster[members], return_inverse=True, return_counts=True
    )
    window.cluster_size[:] = np.pad(sizes, (0, len(window.cluster_size) - len(rows)))
    for name in by_cluster:
        getattr(window, name)[: len(rows)] = kept[name][rows]
    window.outliers = int((tree.tags[held] == OUTLIER).sum())
    window.remembered = len(remembered)
