"""What kernels need from C, since they run without Numba's own memory management."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin

from .lowering import declare

_THREAD_ID = "PyThread_get_thread_ident"
_thread_id = ctypes.PYFUNCTYPE(ctypes.c_ulong)((_THREAD_ID, ctypes.pythonapi))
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


def this_thread() -> int:
    """Return the same id in Python and in kernels. `threading.get_ident` may be a greenlet's."""
    return int(_thread_id())


declare(this_thread, lambda arguments: types.int64())


@lower_builtin(this_thread)
def _this_thread(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = ir.IntType(8 * ctypes.sizeof(ctypes.c_ulong))
    return builder.zext(_call_c(builder, _THREAD_ID, kind), _SIZE)


borrow_table: Any = _borrow_table  # of so many rows and columns, filled with zeros
give_back: Any = _give_back
