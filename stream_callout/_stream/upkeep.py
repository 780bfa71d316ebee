"""Runs a window: the kernels do the work on each record, and this does the upkeep in between.

All upkeep falls at fixed record counts, so the output depends on the input alone.
"""

import numpy as np

from .._alerts.excursions import decide_alerts_from
from .._features.metrics import FunctionDistances, Metric
from .._jit.bundle import Ints
from .._jit.compiling import compile_entries
from .._settings import SMALLEST_WINDOW, Settings
from .._state.window import (
    FEWEST_JUDGED,
    NEVER,
    Batch,
    Schedule,
    add_room_for_events,
    add_slots,
    new_window,
    verdict_arrays,
)
from .._tree.tree import add_nodes, capacity_for, new_tree
from .._verdicts.bars import calibrate
from .._verdicts.census import absorb_crowd, judge_all, rescore, review_groups
from .._verdicts.reporting import lacks_room
from .arrival import ABSORBED_SHARE, advance
from .background import Job
from .refinement import Refined, Refinement, swap_in
from .undo import Undo

_FIRST_SLOTS = 32
_SHORTEST_INTERVAL = 16


class Upkeep:
    def __init__(self, settings: Settings, metric: Metric) -> None:
        self.settings, self.metric = settings, metric
        tree = new_tree(metric.code, capacity_for(0), np.zeros((0, 0), np.float32))
        memory = max(4, min(settings.window // 16, 256))
        self.window = new_window(tree, settings.window, memory, 0, settings.cooldown)
        self.window.max_age = settings.max_age_seconds
        self.distances = metric.function and FunctionDistances(metric.function, self.window)
        self.feature_order: Ints = np.zeros(0, np.int64)
        self.undo = Undo()
        self.refinement: Job[Refined] | None = None
        self.refinement_seconds = 0.0
        self._warm_up(first=settings.shingle - 1)
        self.make_room()

    @property
    def held(self) -> int:
        tree = self.window.tree
        return int(tree.count[tree.root])

    def run(self, batch: Batch) -> None:
        """Put the rest of a batch through, and leave no upkeep due.

        That would fall to the next call, which may be one that must change nothing.
        """
        while advance.run(self.window, batch):
            self._attend()

    def _attend(self) -> None:
        """Do whatever the kernels have stopped for, as a step that can be taken back."""
        window = self.window
        if window.tree.failed:  # the distance function has left the tree wrong
            window.schedule.rebuild_at = window.pause_at = window.seq
        self.raise_failure()
        owners = self, window, window.tree, window.bars, window.schedule
        with self.undo.step(*owners, arrays=verdict_arrays(window)):
            if lacks_room(window):
                add_room_for_events(window)
            elif window.outliers > ABSORBED_SHARE * self.held:
                self._absorb()
            elif self.held < window.pause_below:
                self._shrink()
            elif window.seq >= window.pause_at:
                self._keep_schedule()
            else:
                add_nodes(window.tree)
            self.raise_failure()

    def make_room(self) -> None:
        """Have a slot for the next record, and say when Python is next needed."""
        window, schedule = self.window, self.window.schedule
        slots, ring = len(window.tree.keys), window.size + 1
        if slots < ring and slots <= window.seq:
            slots = window.seq + max(_FIRST_SLOTS, window.seq // 2)
            slots = slots if slots < ring else ring + window.memory
            add_slots(window, slots)
        window.pause_at = min(
            slots if slots < ring else NEVER,
            *(getattr(schedule, name) for name in Schedule.fields),
        )

    def _keep_schedule(self) -> None:
        window, schedule, seq = self.window, self.window.schedule, self.window.seq
        if seq >= schedule.judge_at and self.held < FEWEST_JUDGED:
            schedule.judge_at = seq + 1
        if seq >= min(schedule.judge_at, schedule.rebuild_at):
            self._rebuild()
        if seq >= schedule.judge_at:
            self._start_judging()
        if self.refinement and seq >= schedule.swap_at:
            self._swap(self.refinement.take())
        if seq >= schedule.review_at:
            schedule.review_at = seq + max(_SHORTEST_INTERVAL, self.held // 2)
            review_groups(window)
        if seq >= schedule.calibrate_at:
            self._calibrate()
        if seq >= schedule.refine_at:
            self._refine()
        self.make_room()

    def _warm_up(self, first: int) -> None:
        length = min(max(self.settings.warmup, SMALLEST_WINDOW), self.settings.window)
        due = dict.fromkeys(Schedule.fields, NEVER)
        self.window.schedule = Schedule(
            **due | {"judge_at": first + length, "rebuild_at": first + 1}
        )
        self.window.judging, self.window.warm_from, self.refinement = 0, first, None

    def _start_judging(self) -> None:
        window, schedule = self.window, self.window.schedule
        rescore(window)
        self._calibrate()
        first = window.pending
        judge_all(window)
        decide_alerts_from.run(window, first)
        self._calibrate()
        window.judging = 1
        schedule.judge_at = schedule.rebuild_at = NEVER
        schedule.review_at = window.seq + self.held
        self._plan_refinement()

    def _shrink(self) -> None:
        """Half the records have expired or been deleted, so the scales and bars are stale."""
        window = self.window
        if self.held < FEWEST_JUDGED and window.judging:
            self._warm_up(first=window.seq)
        else:
            self.window.schedule.rebuild_at = window.seq
        window.pause_below = window.pause_at = 0

    def _absorb(self) -> None:
        while self.window.outliers > ABSORBED_SHARE * self.held:
            absorb_crowd(self.window)
        if self.window.judging:
            self.window.schedule.calibrate_at = self.window.pause_at = self.window.seq

    def _copy_window(self) -> Refinement:
        return Refinement(self.window, self.metric.shape, self.settings.scale, self.feature_order)

    def _rebuild(self) -> None:
        """Refine at once, without going on meanwhile."""
        window = self.window
        refined = self._copy_window().run()
        self._swap(refined)
        growing = window.seq + max(1, 3 * self.held)
        self.window.schedule.rebuild_at = NEVER if window.judging else growing

    def _refine(self) -> None:
        if self.distances:  # a Python function needs the GIL, so a thread would gain nothing
            self._rebuild()
        elif not self.refinement:
            # Long enough for the thread to finish, short enough to leave little to catch up on.
            lag = max(1, min(self.held, self._interval()) // 2)
            self.refinement = Job(self._copy_window().run).start()
            self.window.schedule.swap_at = self.window.seq + lag
        self._plan_refinement()

    def _interval(self) -> int:
        """The records between refinements: two windows' worth, and fewer early on."""
        patience = 2 if self.distances else 1
        steady = self.settings.refine_every or 2 * patience * max(self.held, 64)
        return min(steady, patience * self.window.seq)

    def _plan_refinement(self) -> None:
        if self.settings.refine_every != 0:
            self.window.schedule.refine_at = self.window.seq + self._interval()

    def _swap(self, refined: Refined) -> None:
        swap_in(self.window, refined)
        self.refinement_seconds += refined.seconds
        self.refinement, self.window.schedule.swap_at = None, NEVER
        self._calibrate()

    def _calibrate(self) -> None:
        window = self.window
        calibrate(window, self.settings.sensitivity)
        window.pause_below = self.held // 2
        if window.judging or window.seq >= self.window.schedule.judge_at:
            self.window.schedule.calibrate_at = window.seq + max(_SHORTEST_INTERVAL, self.held // 4)

    def raise_failure(self) -> None:
        """Pass on a failure of the distance function."""
        if self.distances:
            self.distances.raise_failure()


def prepare() -> None:
    """Compile every kernel, or load it from disk, now rather than on first use."""
    compile_entries()
