"""Find outliers in a stream and name their type: global, local or collective."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._errors import RecordError, SnapshotError
    from ._events import Action, Annotation, Annotations, OutlierEvent, OutlierType

__all__ = [
    "Action",
    "Annotation",
    "Annotations",
    "OutlierEvent",
    "OutlierType",
    "RecordError",
    "SnapshotError",
]

# Names load on first use, so that `stream-callout --help` does not wait for Numba and River.
_MODULE_OF = {
    "Action": "_events",
    "Annotation": "_events",
    "Annotations": "_events",
    "OutlierEvent": "_events",
    "OutlierType": "_events",
    "RecordError": "_errors",
    "SnapshotError": "_errors",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
