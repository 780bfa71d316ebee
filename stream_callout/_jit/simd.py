"""Sixteen single-precision floats that kernels compute with as one value.

A node has only a few dozen entries. Over so few, the compiler's own vector loops spend most of
their time starting and ending, and it may not vectorise a minimum or a sum of floats at all.
LLVM maps these to whatever vectors the processor has, with the same results on each.

`+`, `-` and `*` work lane by lane. So do the functions, which take a number for any of their
vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

from .lowering import declare

LANES = 16
NUMBER_MASK = 511  # enough for the entries of a node; it changes a float by under 1 in 16,000
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _primitive(result: Any, exact: int = 0) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits IR callable from kernels.

    It is given an IR builder, its first `exact` arguments as they are, and the rest as vectors.
    """

    def register(emit: Callable[..., Any]) -> Any:
        declare(emit, lambda arguments: result(*arguments))

        @lower_builtin(emit, types.VarArg(types.Any))
        def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = list(zip(values, signature.args, strict=True))
            vectors = [_as_vector(context, builder, *pair) for pair in pairs[exact:]]
            value = emit(builder, *(_unwrap(context, builder, *p) for p in pairs[:exact]), *vectors)
            return context.get_dummy_value() if value is None else value

        return emit

    return register


def _unwrap(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    is_array = isinstance(kind, types.Array)
    return context.make_array(kind)(context, builder, value).data if is_array else value


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_VECTOR(None), number, _index(0)), [0] * LANES)


def _index(lane: int) -> Any:
    return ir.IntType(32)(lane)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _INDICES(lanes))


def _pointer(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, value: Any, *more: Any) -> Any:
    kind = ir.FunctionType(value.type, [argument.type for argument in (value, *more)])
    return builder.call(get_or_insert_function(builder.module, kind, name), [value, *more])


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for stride in (8, 4, 2, 1):
        vector = combine(vector, _shuffle(builder, vector, [i ^ stride for i in range(LANES)]))
    return builder.extract_element(vector, _index(0))


def _arithmetic(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(symbol, _LANES, _LANES)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


@_primitive(_LANES)
def filled(builder: Any, vector: Any) -> Any:
    return vector


@_primitive(_LANES, exact=2)
def read(builder: Any, array: Any, start: Any) -> Any:
    return builder.load(_pointer(builder, array, start), align=4)


@_primitive(types.none, exact=2)
def write(builder: Any, array: Any, start: Any, vector: Any) -> None:
    builder.store(vector, _pointer(builder, array, start), align=4)


@_primitive(_LANES)
def first_lanes(builder: Any, count: Any, vector: Any, rest: Any) -> Any:
    """`vector` in the first `count` lanes, and `rest` in the others."""
    numbers = _VECTOR([float(lane) for lane in range(LANES)])
    return builder.select(builder.fcmp_ordered("<", numbers, count), vector, rest)


@_primitive(_LANES)
def where_at_most(builder: Any, vector: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<=", vector, limit), then, otherwise)


@_primitive(_LANES)
def lesser(builder: Any, kept: Any, other: Any) -> Any:
    """Return the minimum. If either is NaN, `kept`."""
    return builder.select(builder.fcmp_ordered("<", other, kept), other, kept)


@_primitive(_LANES)
def greater(builder: Any, kept: Any, other: Any) -> Any:
    """Return the maximum. If either is NaN, `kept`."""
    return builder.select(builder.fcmp_ordered(">", other, kept), other, kept)


@_primitive(_LANES)
def magnitude(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.fabs.v16f32", vector)


@_primitive(_LANES)
def square_root(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.sqrt.v16f32", vector)


@_primitive(_LANES, exact=1)
def numbered(builder: Any, start: Any, vector: Any) -> Any:
    """Put `start`, `start + 1` and so on in the last bits of the lanes, under `NUMBER_MASK`."""
    first = builder.insert_element(_INDICES(None), builder.trunc(start, ir.IntType(32)), _index(0))
    numbers = builder.add(_shuffle(builder, first, [0] * LANES), _INDICES(list(range(LANES))))
    kept = builder.and_(builder.bitcast(vector, _INDICES), _INDICES([~NUMBER_MASK] * LANES))
    return builder.bitcast(builder.or_(kept, numbers), _VECTOR)


@_primitive(types.float32)
def least_lane(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, lambda kept, other: lesser(builder, kept, other))


@_primitive(types.float32)
def sum_of_lanes(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, builder.fadd)


@_primitive(types.int64)
def at_most(builder: Any, vector: Any, limit: Any) -> Any:
    """Return the lanes that are at most `limit`, as the bits of an integer."""
    mask = builder.bitcast(builder.fcmp_ordered("<=", vector, limit), ir.IntType(LANES))
    return builder.zext(mask, ir.IntType(64))


@_primitive(types.int64, exact=1)
def count_bits(builder: Any, mask: Any) -> Any:
    return _call(builder, "llvm.ctpop.i64", mask)


@_primitive(types.int64, exact=1)
def lowest_bit(builder: Any, mask: Any) -> Any:
    return _call(builder, "llvm.cttz.i64", mask, ir.IntType(1)(0))
