"""Takes back a step of Python that an exception cut short.

A signal can raise between any two instructions of Python, but never inside a kernel. So each
change that takes several instructions is a step, which counts only once it has ended.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Self

from .._jit.arena import Storage
from .._jit.bundle import Bundle


class Undo:
    """Use as `with undo.step(...):`. Steps do not nest."""

    __slots__ = ("_saved",)

    def __init__(self) -> None:
        self._saved: Sequence[tuple[Any, Any]] = ()

    def step(self, *owners: Any, storage: Iterable[Storage] = ()) -> Self:
        """The step may rebind the fields or the slots of `owners`, and write into `storage`."""
        saved: list[tuple[Any, Any]] = [(contents, contents.copy()) for contents in storage]
        for owner in owners:
            if isinstance(owner, Bundle):
                saved += (owner.table, owner.table[:]), (owner.owners, owner.owners[:])
            else:
                saved.append((owner, {name: getattr(owner, name) for name in owner.__slots__}))
        self._saved = saved
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self._saved = ()

    def roll_back(self) -> None:
        """If this is cut short too, it can be called again."""
        for target, before in self._saved:
            if isinstance(before, dict):
                for name, value in before.items():
                    setattr(target, name, value)
            else:
                target[:] = before
        self._saved = ()
