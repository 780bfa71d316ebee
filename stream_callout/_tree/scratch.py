"""Room to work in, which a caller lends to a kernel."""

from functools import lru_cache

from .._jit.bundle import Bundle, Places, Singles, sized
from .._jit.c_calls import this_thread
from .._jit.linking import kernel
from .._jit.simd import LANES
from .tree import CALLBACK, Tree

_SHARED_RECORDS = 1024  # a larger tree hardly notices the size of a scratch of its own


class Scratch(Bundle):
    """Holds nothing from one call of an entry to the next."""

    slots: Places = sized("length")
    distances: Singles = sized("length")
    numbers: Singles = sized("length")
    thread: int  # if it is shared, the only thread that may use it


def new_scratch(records: int) -> Scratch:
    return Scratch().resize(length=records + LANES)


def scratch_for(tree: Tree) -> Scratch:
    """Return room for all of a tree's records. The small trees of one thread share it.

    One with a distance function does not, since that function may use another model.
    """
    slots = len(tree.points)
    is_small = slots <= _SHARED_RECORDS and tree.metric != CALLBACK
    return _shared_in(this_thread()) if is_small else new_scratch(slots)


@kernel
def is_of_another_thread(scratch: Scratch) -> bool:
    return bool(scratch.thread and scratch.thread != this_thread())


@lru_cache(64)
def _shared_in(thread: int) -> Scratch:
    scratch = new_scratch(_SHARED_RECORDS)
    scratch.thread = thread
    return scratch
