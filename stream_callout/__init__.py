"""Find outliers in a stream and name their type: global, local or collective."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._annotator import Annotator as Annotator
    from ._clusters import Cluster as Cluster
    from ._errors import RecordError as RecordError
    from ._errors import SnapshotError as SnapshotError
    from ._events import Action as Action
    from ._events import Annotation as Annotation
    from ._events import Annotations as Annotations
    from ._events import Incident as Incident
    from ._events import OutlierEvent as OutlierEvent
    from ._events import OutlierType as OutlierType
    from ._rank import rank as rank
    from ._rankings import Rankings as Rankings
    from ._river import CallOut as CallOut

# Names load on first use, so that `stream-callout --help` does not wait for Numba and River.
_MODULE_OF = {
    "Action": "_events",
    "Annotation": "_events",
    "Annotations": "_events",
    "Annotator": "_annotator",
    "CallOut": "_river",
    "Cluster": "_clusters",
    "Incident": "_events",
    "OutlierEvent": "_events",
    "OutlierType": "_events",
    "Rankings": "_rankings",
    "RecordError": "_errors",
    "SnapshotError": "_errors",
    "rank": "_rank",
}

if not TYPE_CHECKING:
    __all__ = list(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
