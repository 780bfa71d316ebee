"""Runs a window: the kernels do the work on each record, and this does the upkeep in between.

All upkeep falls at fixed record counts, so the output depends on the input alone.
"""

import numpy as np

from .._alerts.rules import rules_for
from .._alerts.weighing import weigh_from
from .._features.metrics import FunctionDistances, Metric
from .._jit.bundle import Ints
from .._jit.compiling import load_entries
from .._judges import choice as judge
from .._judges.whole_window import absorb_crowd, judge_all, list_top_share, rescore, review_groups
from .._series.clock import FEWEST_TIMES
from .._series.starting import review_series
from .._settings import SMALLEST_WINDOW, Settings
from .._state.window import (
    FEWEST_JUDGED,
    NEVER,
    Batch,
    Schedule,
    add_room,
    add_slots,
    index_times,
    new_window,
    storage_of_verdicts,
)
from .._tree.nodes import lacks_nodes
from .._tree.scratch import is_of_another_thread, scratch_for
from .._tree.tree import ARC, add_nodes, capacity_for, new_tree
from .._verdicts.marks import renew_reaches
from .._verdicts.rule import fit_tests
from .._verdicts.thresholds import SHORTEST_INTERVAL, calibrate_now
from .._verdicts.top_share import start_top_share
from .arrival import ABSORBED_SHARE, advance, is_crowded, lacks_room_for_row
from .background import Job
from .drift import has_moved
from .refinement import Refined, Refinement, fill_newcomers, swap_in
from .undo import Undo

_FIRST_SLOTS, _FEW_SLOTS = 72, 100  # so few triple, since a step costs more than they do
_NO_FEATURES = np.zeros(0, np.int64)
_SMALL_TREE = 4096  # numbers
_TURNS_WHILE_STILL = 4  # one in so many is taken anyway, for new relations and thinned leaves
_WARM_UP_GROWTH = 12  # times the records, between two rebuilds in the warm-up
_MEMORY_PART, _LEAST_MEMORY, _MOST_MEMORY = 16, 4, 256  # of the window; and slots
_LAG = 0.75  # of the records held: the thread finishes, and little is left to catch up on
# Windows between refinements; and where those cost more, or no verdict rests on the tree.
_PATIENCE, _LONG_PATIENCE = 2, 4
_FEWEST_PLANNED = 64  # records: a smaller window is not rebuilt more often


def memory_for(size: int) -> int:
    """Return the slots for remembered outliers: enough for a trickle, and quick to scan."""
    return max(_LEAST_MEMORY, min(size // _MEMORY_PART, _MOST_MEMORY))


def _slots_for(seq: int, size: int, memory: int) -> int:
    slots = max(_FIRST_SLOTS, 3 * seq if seq < _FEW_SLOTS else seq + seq // 2)
    return slots if slots <= size else size + 1 + memory


class Upkeep:
    __slots__ = (
        *("settings", "metric", "window", "distances", "feature_order", "undo"),
        *("refinement", "refinement_seconds", "failed_fits"),
    )

    def __init__(self, settings: Settings, metric: Metric) -> None:
        self.settings, self.metric = settings, metric
        memory = memory_for(settings.window)
        first = _slots_for(settings.shingle - 1, settings.window, memory)
        tree = new_tree(metric.code, capacity_for(0), np.zeros((first, 0), np.float32))
        rules = rules_for(settings, ())
        self.window = new_window(tree, settings.window, memory, rules)
        self.window.max_age = settings.max_age_seconds
        index_times(self.window)
        start_top_share(self.window)
        self.distances = metric.function and FunctionDistances(metric.function, self.window)
        self.feature_order: Ints = _NO_FEATURES
        self.undo = Undo()
        self.refinement: Job[Refined] | None = None
        self.refinement_seconds, self.failed_fits = 0.0, 0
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
            self._attend(batch)

    def _attend(self, batch: Batch) -> None:
        """Do whatever the kernels have stopped for, as a step that can be taken back."""
        window = self.window
        if is_of_another_thread(window.scratch):
            window.scratch = scratch_for(window.tree)
            return
        if window.tree.failed:  # the distance function has left the tree wrong
            window.schedule.rebuild_at = window.pause_at = window.seq
        self.raise_failure()
        with self.step():
            if is_crowded(window):
                self._absorb()
            elif self.held < window.pause_below:
                self._shrink()
            elif window.seq >= window.pause_at:
                self._keep_schedule()
            elif judge.is_fit_due(window):
                judge.fit(window)
            elif lacks_nodes(window.tree):
                add_nodes(window.tree)
            elif batch.done < len(batch.scores) and lacks_room_for_row(window, batch):
                add_room(window)
            self.failed_fits += window.series.failed_fits
            window.series.failed_fits = 0
            self.raise_failure()

    def step(self) -> Undo:
        window = self.window
        owners = self, window, window.tree, window.thresholds, window.schedule, window.series
        return self.undo.step(*owners, storage=storage_of_verdicts(window))

    def make_room(self) -> None:
        """Have a slot for the next record, and say when Python is next needed."""
        window, schedule = self.window, self.window.schedule
        slots, ring = len(window.tree.keys), window.size + 1
        if slots < ring and slots <= window.seq:
            slots = _slots_for(window.seq, window.size, window.memory)
            add_slots(window, slots)
        elif ring <= slots < ring + window.memory:  # for marks
            add_slots(window, ring + window.memory)
        window.pause_at = min(
            slots if slots < ring else NEVER,
            *(getattr(schedule, name) for name in Schedule.fields),
        )

    def _keep_schedule(self) -> None:
        window, schedule, seq = self.window, self.window.schedule, self.window.seq
        if seq >= schedule.judge_at and self.held < FEWEST_JUDGED:
            schedule.judge_at = seq + 1
        if seq >= min(schedule.judge_at, schedule.rebuild_at):
            self.rebuild()
        if seq >= schedule.judge_at:
            self._start_judging()
        if self.refinement and seq >= schedule.swap_at:
            self._swap(self.refinement.take())
        if seq >= schedule.review_at:
            schedule.review_at = seq + max(SHORTEST_INTERVAL, self.held // 2)
            self.review_series()
            if window.judging:
                fit_tests(window)
            if window.judging and judge.knows_groups(window):
                review_groups(window)
        if seq >= schedule.refine_at:
            if self._needs_refinement():
                self._refine()
            self.plan_refinement()
        self.make_room()

    def _warm_up(self, first: int) -> None:
        length = min(max(self.settings.warmup, SMALLEST_WINDOW), self.settings.window)
        schedule = self.window.schedule
        schedule.refine_at = schedule.swap_at = schedule.review_at = NEVER
        self.plan_first_review()
        schedule.judge_at, schedule.rebuild_at = first + length, first + 1
        self.window.judging, self.window.warm_from, self.refinement = 0, first, None
        self.window.calibrate_at = NEVER

    def plan_first_review(self) -> None:
        """Plan it if this may be a series. Otherwise the first record with a time does so."""
        window = self.window
        may_be_series = self.settings.series is True or window.series.step
        if may_be_series and window.schedule.review_at == NEVER:
            window.schedule.review_at = window.seq + FEWEST_TIMES

    def _start_judging(self) -> None:
        window, schedule = self.window, self.window.schedule
        schedule.judge_at = schedule.rebuild_at = NEVER
        if not judge.has_judged_warm_up(window):
            bulk, first = rescore(window), window.pending
            if window.outliers:
                review_groups(window)
            judge_all(window, bulk)
            weigh_from.run(window, first)
            if window.rules.contamination and not judge.scores_all(window):
                window.recent_scores = window.recent_scores.copy()
                list_top_share(window)
        window.judging = 1
        calibrate_now.run(window)
        renew_reaches(window)
        self.review_series()
        schedule.review_at = window.seq + self.held
        self.plan_refinement()

    def review_series(self) -> None:
        is_plain = self.metric.code < ARC and self.settings.shingle == 1
        review_series(self.window, is_plain and self.settings.series)

    def _shrink(self) -> None:
        """Half the records have expired or been deleted, so the scales and tails are stale."""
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
            self.window.schedule.rebuild_at = self.window.pause_at = self.window.seq

    def _copy_window(self) -> Refinement:
        window, shape = self.window, self.metric.shape
        judges = bool(window.judging) or window.seq >= window.schedule.judge_at
        return Refinement(window, shape, self.settings.scale, self.feature_order, judges)

    def rebuild(self) -> None:
        """Refine at once, without going on meanwhile."""
        window = self.window
        if window.judging:
            fill_newcomers(window)
        self._swap(self._copy_window().run())
        growing = window.seq + max(1, (_WARM_UP_GROWTH - 1) * self.held)
        self.window.schedule.rebuild_at = NEVER if window.judging else growing

    def _needs_refinement(self) -> bool:
        window = self.window
        is_overdue = window.seq - window.space.seq >= _TURNS_WHILE_STILL * self._interval()
        return bool(self.settings.refine_every) or is_overdue or has_moved(window)

    def _refine(self) -> None:
        # A thread gains nothing for a Python function, which needs the GIL, nor for a small tree.
        if self.distances or self.held * self.window.space.numbers <= _SMALL_TREE:
            self.rebuild()
        elif not self.refinement:
            lag = max(1, int(_LAG * min(self.held, self._interval())))
            self.refinement = Job(self._copy_window().run).start()
            self.window.schedule.swap_at = self.window.seq + lag

    def _interval(self) -> int:
        """Return the records between refinements: twice as many as are held, unless it is set."""
        can_wait = self.distances or not judge.knows_groups(self.window)
        patience = _LONG_PATIENCE if can_wait else _PATIENCE
        steady = self.settings.refine_every or patience * max(self.held, _FEWEST_PLANNED)
        return min(steady, patience * self.window.seq)

    def plan_refinement(self) -> None:
        if self.settings.refine_every != 0:
            self.window.schedule.refine_at = self.window.seq + self._interval()

    def _swap(self, refined: Refined) -> None:
        swap_in(self.window, refined)
        self.refinement_seconds += refined.seconds
        self.refinement, self.window.schedule.swap_at = None, NEVER
        calibrate_now.run(self.window)
        fit_tests(self.window)
        renew_reaches(self.window)

    def raise_failure(self) -> None:
        """Pass on a failure of the distance function."""
        if self.distances:
            self.distances.raise_failure()


def prepare() -> None:
    """Compile every kernel, or load it from disk, now rather than on first use."""
    load_entries()
