"""Everything that touches the outside: files, Kafka, monitoring and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._kafka.iterator import iter_topic
    from ._kafka.sink import TopicSink

__all__ = ["TopicSink", "iter_topic"]

# The command line lives in this package too, and its help must not wait for the Kafka client.
_MODULE_OF = {"TopicSink": "._kafka.sink", "iter_topic": "._kafka.iterator"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name], __name__), name)
