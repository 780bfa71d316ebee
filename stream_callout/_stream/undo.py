"""Takes back a step of Python that an exception cut short.

A signal can raise between any two instructions of Python, but never inside a kernel. So each
change that takes several instructions is a step, which counts only once it has ended.
"""

from collections.abc import Iterable
from typing import Any, Self

from numpy.typing import NDArray

from .._jit.bundle import Bundle


class Undo:
    """Use as `with undo.step(...):`. Steps do not nest."""

    def __init__(self) -> None:
        self._attributes: list[tuple[dict[str, Any], dict[str, Any]]] = []
        self._contents: list[tuple[NDArray[Any], NDArray[Any]]] = []

    def step(self, *owners: object, arrays: Iterable[NDArray[Any]] = ()) -> Self:
        """The step may rebind the attributes of `owners`, and write into `arrays`."""
        tables = [owner.table for owner in owners if isinstance(owner, Bundle)]
        attributes = [(vars(owner), vars(owner).copy()) for owner in owners]
        self._attributes, self._contents = attributes, [(a, a.copy()) for a in (*tables, *arrays)]
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self._attributes, self._contents = [], []

    def roll_back(self) -> None:
        """If this is cut short too, it can be called again."""
        for attributes, saved in self._attributes:
            attributes.update(saved)
        for array, contents in self._contents:
            array[...] = contents
        self._attributes, self._contents = [], []
