"""C-AllOut on a whole data set at once."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from msgspec import structs

from ._alerts.incidents import Incidents
from ._alerts.limits import raise_all_breaches
from ._alerts.rules import rules_for
from ._alerts.weighing import weigh_from
from ._clusters import clusters_in
from ._errors import RecordError
from ._events import OutlierEvent
from ._features.columns import Features
from ._features.inputs import MOST_FEATURES, Table, read_objects, read_table
from ._features.metrics import FunctionDistances, find_metric
from ._features.named_in_settings import check_named_features
from ._jit.bundle import Floats, Ints
from ._judges.whole_window import apply, judge_all, list_top_share, rescore
from ._judges.whole_window_steps import IMPUTE, NOTE
from ._paper import paper_rankings
from ._rankings import PAPER_PASSES, Rankings, make_rankings
from ._settings import DEFAULTS, RANKING_METHODS, DistanceFunction, Settings
from ._settings.kinds import one_of, whole_number
from ._state.space import Space
from ._state.window import FEWEST_JUDGED, INLIER, SUSPECT, Rules, Window, new_window
from ._stream.event_objects import TYPES, tell_events
from ._stream.refinement import Refinement, iterate, swap_in
from ._tree.tree import MATRIX, NONE, held_slots, new_tree
from ._verdicts.rule import fit_tests
from ._verdicts.thresholds import calibrate_now

_MANY_ROWS, _FEWEST_PASSES = 100_000, 3  # beyond, exact searches and more trees are not worth it
_MATRIX_ROUNDING = 1e-5  # of the greatest distance: a matrix may come in single precision


def rank(
    X: Any,
    metric: str | DistanceFunction = "euclidean",
    scale: bool = True,
    max_iterations: int = 10,
    *,
    method: str = "default",
    sensitivity: float = 1.0,
    missing: str = "impute",
    columns: Iterable[Hashable] | None = None,
    categories: Any = "auto",
    above: Any = None,
    below: Any = None,
    contamination: float | None = None,
) -> Rankings:
    """Rank the rows of `X` overall and for each type of outlier, and judge each one.

    Parameters
    ----------
    X
        An array, a pandas or Polars frame, or a list of vectors or of dicts. With a distance
        function, a list of any objects. With `metric="precomputed"`, a square distance matrix.
    metric, scale, sensitivity, missing, categories, above, below, contamination
        As for `Annotator`.
    max_iterations
        The most trees that refinement builds. Beyond 100,000 rows it builds fewer, down to three,
        unless the method is "paper".
    method
        "paper" gives the four rankings as the C-AllOut paper defines them, which no verdict
        reorders. The paper also takes its data unscaled. Types, scores and events stay the same.
    columns
        Feature names for the columns of an array.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> X[7] = 30
    >>> rankings = rank(X)
    >>> int(rankings.overall[0]), str(rankings.types[7])
    (7, 'global')
    """
    settings = Settings(
        metric=metric, scale=scale, sensitivity=sensitivity, missing=missing, categories=categories
    )
    settings = structs.replace(settings, above=above, below=below, contamination=contamination)
    return rank_with_progress(X, settings, max_iterations, method, columns, lambda share: None)


def rank_with_progress(
    X: Any,
    settings: Settings,
    max_iterations: int,
    method: str,
    columns: Iterable[Hashable] | None,
    on_progress: Callable[[float], object],
) -> Rankings:
    """`on_progress` is told the share of the work that is done."""
    whole_number(1).checked("max_iterations", max_iterations)
    one_of(*RANKING_METHODS).checked("method", method)
    found, rules = (
        find_metric(settings.metric),
        rules_for(
            structs.replace(
                DEFAULTS, sensitivity=settings.sensitivity, contamination=settings.contamination
            ),
            (),
        ),
    )
    features, distances = Features(settings, found.shape), None
    if found.function:
        objects = read_objects(X)
        window = _new_window(found.code, np.zeros((len(objects), 0), np.float32), rules)
        distances = FunctionDistances(found.function, window)
        distances.try_out(objects)
        distances.objects.update(enumerate(objects))
    elif found.code == MATRIX:
        matrix = _read_matrix(X)
        unit = matrix.max(initial=0) or 1.0
        window = _new_window(MATRIX, (matrix / unit).astype(np.float32), rules)
        window.space = Space(unit=unit)
    else:
        table = read_table(X, columns, features.words)
        window = _new_window(found.code, np.zeros((len(table.values), 0), np.float32), rules)
        if len(table.values):
            check_named_features(settings, table.names or range(table.values.shape[1]), True)
            _load(window, features, table)

    def refinement() -> Refinement:
        return Refinement(window, found.shape, settings.scale, features.order(), judges=True)

    _impute(window, refinement)
    last = refinement()
    like, space, slots = last.embed()
    passes = min(
        max_iterations, max(_FEWEST_PASSES, PAPER_PASSES * _MANY_ROWS // max(len(slots), 1))
    )
    tree, overall = iterate(like, slots, passes, lambda share: on_progress(share / 2))
    swap_in(window, last.finish(tree, space))
    tree.is_huge = len(slots) > _MANY_ROWS
    calibrate_now.run(window)
    bulk = rescore(window)
    apply(window, slots, NOTE)
    fit_tests(window)
    on_progress(2 / 3)
    if len(slots) >= FEWEST_JUDGED:
        judge_all(window, bulk)
        calibrate_now.run(window)
        weigh_from.run(window, 0)
    if settings.has_limits:
        if found.function or found.code == MATRIX:
            raise ValueError("above and below need features, and there are only distances")
        window.rules = rules_for(settings, features.names)
        raise_all_breaches(window)
    if settings.contamination and len(slots) >= FEWEST_JUDGED:
        list_top_share(window)
        np.maximum(window.type, window.listed, out=window.type)
    if method == "paper":
        orders = paper_rankings(like, slots, space.unit, max_iterations)
    else:
        ours = make_rankings(window, tree, overall, slots, ids=slots)
        orders = ours.overall, ours.global_, ours.local, ours.collective
    rankings = _with_gaps(orders, window)
    if distances:
        distances.raise_failure()
        distances.raise_interruption()
    on_progress(1.0)
    told = sorted(tell_events(window, features, {}), key=lambda one: one[0].seq)
    _, news = Incidents().after(told, NONE, settings)
    events = tuple(event for event in news if isinstance(event, OutlierEvent))
    return structs.replace(rankings, events=events, clusters=clusters_in(window, features))


def _new_window(metric: int, points: Any, rules: Rules) -> Window:
    """Return a window whose slots are the rows. They are not in its tree yet."""
    rows = len(points)
    window = new_window(new_tree(metric, 1, points), rows, memory=0, rules=rules)
    window.seq, window.tree.keys[:], window.tree.tags[:] = rows, np.arange(rows), INLIER
    return window


def _load(window: Window, features: Features, table: Table) -> None:
    features.check(table, window)
    features.admit_all(table, window)
    window.values[:] = features.arrange(table, slice(None))
    window.presence = (~np.isnan(window.values)).mean(axis=0)
    window.tree.keys[np.isnan(window.values).all(axis=1)] = NONE  # gaps


def _impute(window: Window, refinement: Callable[[], Refinement]) -> None:
    """Complete each row from the nearest of those that lack the least."""
    if not np.isnan(window.values).any():
        return
    swap_in(window, refinement().run())
    slots = held_slots(window.tree)
    lacking = np.isnan(window.values[:, window.space.source]).sum(axis=1)[slots]
    incomplete = slots[lacking > lacking.min(initial=MOST_FEATURES)]
    window.tree.tags[incomplete] = SUSPECT
    apply(window, incomplete, IMPUTE)
    window.tree.tags[incomplete] = INLIER


def _read_matrix(X: Any) -> Floats:
    try:
        matrix = np.asarray(X, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise RecordError(f"precomputed distances must be a matrix of numbers: {error}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise RecordError(f"precomputed distances must be square, not of shape {matrix.shape}")
    for row, column in np.argwhere(~np.isfinite(matrix) | (matrix < 0))[:1].tolist():
        raise RecordError(f"the distance to row {column} is {matrix[row, column]}", row)
    tolerance = _MATRIX_ROUNDING * matrix.max(initial=0)
    for row in np.flatnonzero(matrix.diagonal() > tolerance)[:1].tolist():
        raise RecordError(f"its distance to itself is {matrix[row, row]:g}, not 0", row)
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > tolerance)[:1].tolist():
        raise RecordError(f"its distance to row {column} differs from the distance back", row)
    return matrix


def _with_gaps(orders: Iterable[Ints], window: Window) -> Rankings:
    """Add the rows that have no values: normal, with a score of 0, and last in every ranking."""
    gaps = np.flatnonzero(window.tree.keys == NONE)
    overall, global_, local, collective = (np.append(order, gaps) for order in orders)
    types = tuple(map(TYPES.get, window.type.tolist()))
    return Rankings(
        overall, global_, local, collective, np.arange(window.size), types, window.score
    )
