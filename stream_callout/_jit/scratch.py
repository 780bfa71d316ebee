"""Scratch space for the length of a call. Kernels run without Numba's own memory management."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_TABLE = types.Array(types.float32, 2, "C")
_SIZE, _ADDRESS = ir.IntType(64), ir.FloatType().as_pointer()


def _call_c(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def _borrow_table(typing_context: Any, rows: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, shape: Any) -> Any:
        item = _SIZE(4)
        data = _call_c(builder, "calloc", _ADDRESS, builder.mul(*shape), item)
        cgutils.guard_null(context, builder, builder.ptrtoint(data, _SIZE), (MemoryError,))
        table = context.make_array(_TABLE)(context, builder)
        strides = [builder.mul(shape[1], item), item]
        context.populate_array(
            table, data=data, shape=list(shape), strides=strides, itemsize=item, meminfo=None
        )
        return table._getvalue()

    return _TABLE(types.int64, types.int64), generate


@intrinsic
def _give_back(typing_context: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _call_c(
            builder, "free", ir.VoidType(), context.make_array(_TABLE)(context, builder, *args).data
        )
        return context.get_dummy_value()

    return types.void(_TABLE), generate


@intrinsic
def _this_thread(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.IntType(8 * ctypes.sizeof(ctypes.c_ulong))
        return builder.zext(_call_c(builder, "PyThread_get_thread_ident", kind), _SIZE)

    return types.int64(), generate


this_thread: Any = _this_thread  # as `threading.get_ident`
borrow_table: Any = _borrow_table  # of so many rows and columns, filled with zeros
give_back: Any = _give_back
