"""Asks the processor for a bundle's memory ahead of its use. This changes no result.

When hundreds of small models take turns, each has left the cache by its next record. A kernel
would wait for one array after the other. Asked for together, they all arrive in a few such waits.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin

from .arena import CACHE_LINE
from .bundle import Bundle
from .lowering import BundleType, declare, load_array

_MOST_BYTES = 4096  # of one array; of a larger one, a record reads too little
_SIZE, _OPTION, _ADDRESS = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()
_TO_READ_SOON = _OPTION(0), _OPTION(3), _OPTION(1)  # for reading, into the nearest cache, as data


def prefetch(bundle: Bundle, slot: int) -> None:
    """Ask for this row of each array that has a row for each slot, and for the others whole."""


declare(prefetch, lambda arguments: types.none(arguments[0], types.int64))


@lower_builtin(prefetch, BundleType, types.int64)
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (table, slot), kind = args, ir.FunctionType(ir.VoidType(), [_ADDRESS, *[_OPTION] * 3])
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for field in signature.args[0].bundle.fields.values():
        if not field.ndim:
            continue
        array = load_array(context, builder, table, field)
        data = builder.bitcast(array.data, _ADDRESS)
        if "slots" in field.dimensions:
            row = builder.mul(slot, builder.extract_value(array.strides, 0))
            builder.call(instruction, [builder.gep(data, [row]), *_TO_READ_SOON])
            continue
        size = builder.mul(array.nitems, _SIZE(np.dtype(field.kind).itemsize))
        is_small = builder.icmp_signed("<=", size, _SIZE(_MOST_BYTES))
        end = builder.select(is_small, size, _SIZE(0))
        with cgutils.for_range_slice(builder, _SIZE(0), end, _SIZE(CACHE_LINE)) as (start, _):
            builder.call(instruction, [builder.gep(data, [start]), *_TO_READ_SOON])
    return context.get_dummy_value()
