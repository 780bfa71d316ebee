"""The metrics by name, and the bridge through which kernels call a Python distance function."""

import ctypes
from collections.abc import Generator
from functools import partial
from typing import Any, NamedTuple

from .._errors import RecordError
from .._settings import DistanceFunction, Settings
from .._state.space import DIRECTION, GLOBE, PLAIN
from .._state.window import Window
from .._tree.distances import ASK_AGAIN
from .._tree.tree import ARC, CALLBACK, CHEBYSHEV, EUCLIDEAN, MANHATTAN, MATRIX, record_at

_LONGEST = 1e30
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)


class Metric(NamedTuple):
    """How the tree measures, and how values become its points. A user's function has no name."""

    name: str | None
    code: int
    shape: int = PLAIN
    function: DistanceFunction | None = None


_BY_NAME = {
    metric.name: metric
    for metric in (
        Metric("euclidean", EUCLIDEAN),
        Metric("manhattan", MANHATTAN),
        Metric("chebyshev", CHEBYSHEV),
        Metric("angular", ARC, DIRECTION),
        Metric("haversine", ARC, GLOBE),
        Metric("levenshtein", CALLBACK),
        Metric("precomputed", MATRIX),
    )
}


def find_metric(metric: str | DistanceFunction) -> Metric:
    if callable(metric):
        return Metric(None, CALLBACK, function=metric)
    found = _BY_NAME[metric]
    return found._replace(function=_levenshtein()) if metric == "levenshtein" else found


def _levenshtein() -> DistanceFunction:
    try:
        from rapidfuzz.distance import Levenshtein
    except ImportError:
        raise ImportError(
            "the levenshtein metric needs the extra of that name, or: pip install rapidfuzz"
        ) from None
    return partial(_edit_distance, Levenshtein.distance)


def _edit_distance(distance: DistanceFunction, first: str, second: str) -> float:
    if not isinstance(first, str):
        raise TypeError(f"levenshtein compares strings, not {type(first).__name__}")
    return distance(first, second)


class FunctionDistances:
    """Holds records that are arbitrary objects, and measures them for a window's kernels."""

    def __init__(self, function: DistanceFunction, window: Window) -> None:
        self.objects: dict[int, Any] = {}  # by seq
        self._failure: BaseException | None = None  # the distances since are wrong
        self._interruption: BaseException | None = None  # they are right, on the second try
        self._function = function
        self._window = window
        server = self._serve()
        next(server)
        self._callback = _CALLBACK(server.send)
        window.tree.callback = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def try_out(self, records: list[Any]) -> None:
        """Measure each record once, so that one the function cannot take changes nothing."""
        if not records:
            return
        tree = self._window.tree
        held = tree.size[tree.root]
        other = self.objects[tree.keys[record_at(tree, tree.root, 0)]] if held else records[0]
        for row, record in enumerate(records):
            try:
                _checked(self._function(record, other))
            except Exception as error:
                raise RecordError(_reason(error), row) from error

    def raise_failure(self) -> None:
        """Raise what the function raised twice in a row inside a kernel, if anything."""
        error, self._failure, self._window.tree.failed = self._failure, None, 0
        _pass_on(error)

    def raise_interruption(self) -> None:
        """Raise what it raised only once, as when a signal came."""
        error, self._interruption = self._interruption, None
        _pass_on(error)

    def _serve(self) -> Generator[float, int, None]:
        # No exception can cross a kernel. A generator resumes inside its `try`, so it also catches
        # the KeyboardInterrupt that a function would get on entry.
        function, objects, window = self._function, self.objects, self._window
        distance, storage = 0.0, None
        while True:
            try:
                while True:
                    slots = yield distance
                    if self._failure is None:
                        tree = window.tree
                        if tree.storage_of("keys") is not storage:  # a new view is slow to make
                            key, storage = tree.keys.item, tree.storage_of("keys")
                        pair = objects[key(slots >> 32)], objects[key(slots & 0xFFFFFFFF)]
                        distance = _checked(function(*pair))
            except GeneratorExit:
                raise
            except BaseException as error:
                if distance == ASK_AGAIN or self._failure:
                    self._failure, self._interruption, distance = error, None, 0.0
                    window.tree.failed = 1
                else:
                    self._interruption, distance = error, ASK_AGAIN


def _checked(distance: float) -> float:
    if not 0 <= distance <= _LONGEST:
        raise ValueError(f"a distance must be from 0 to {_LONGEST:g}, not {distance!r}")
    return float(distance)


def _reason(error: Exception) -> str:
    return f"the distance function failed with {type(error).__name__}: {error}"


def _pass_on(error: BaseException | None) -> None:
    if isinstance(error, Exception):
        raise RecordError(_reason(error)) from error
    if error is not None:
        raise error


def check_settings(settings: Settings, metric: Metric) -> None:
    """That a stream can have them with this metric."""
    if metric.code == MATRIX:
        raise ValueError("a stream has no precomputed distances: use rank, or a function")
    if settings.shingle > 1 and (metric.function or metric.shape == GLOBE):
        raise ValueError(f"shingle must be 1 with {metric.name or 'a distance function'}")
    if settings.series is True and (settings.shingle > 1 or metric.code >= ARC):
        raise ValueError("series=True needs numbers that each have a unit, and a shingle of 1")
    if settings.has_limits and metric.function:
        raise ValueError(f"{metric.name or 'a distance function'} has no values to hold to a limit")
    if settings.categories not in ("auto", ()) and metric.code >= ARC:
        raise ValueError(f"{metric.name or 'a distance function'} takes no categories")
