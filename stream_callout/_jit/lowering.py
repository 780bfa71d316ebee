"""Teaches Numba to use a bundle, to view a float's bits and to call a function pointer."""

from collections.abc import Callable
from inspect import get_annotations, isclass
from typing import Annotated, Any, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from .bundle import Bundle, Field

_CELL = ir.IntType(64)


class BundleType(types.Type):
    """Numba's type for one subclass of `Bundle`."""

    def __init__(self, bundle: type[Bundle]) -> None:
        self.bundle = bundle
        super().__init__(name=bundle.__name__)


def numba_type(kind: Any, ndim: int = 0) -> Any:
    if ndim:
        return types.Array(from_dtype(np.dtype(kind)), ndim, "C")
    return BundleType(kind) if issubclass(kind, Bundle) else from_dtype(np.dtype(kind))


def argument_types(function: Callable[..., Any]) -> tuple[Any, ...]:
    """Return the type of each argument by its annotation, or None where that does not tell."""
    hints = get_annotations(function)
    return tuple(_type_of(hint) for name, hint in hints.items() if name != "return")


def _type_of(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return numba_type(*hint.__metadata__)
    is_known = hint in (int, float, bool) or (isclass(hint) and issubclass(hint, Bundle))
    return numba_type(hint) if is_known else None


def declare(function: Callable[..., Any], signature_for: Callable[[tuple[Any, ...]], Any]) -> None:
    """Tell Numba how to type a call, from the types of its arguments."""

    class _Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, keywords: Any) -> Any:
            return signature_for(tuple(map(types.unliteral, args)))

    infer_global(function, types.Function(_Typing))


@register_model(BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, bundle_type: BundleType) -> None:
        super().__init__(manager, bundle_type, _CELL.as_pointer())


@infer_getattr
class _BundleFields(AttributeTemplate):
    key = BundleType

    def generic_resolve(self, bundle_type: BundleType, name: str) -> Any:  # type: ignore[override]
        field = bundle_type.bundle.fields.get(name)
        return field and numba_type(field.kind, field.ndim)


@unbox(BundleType)
def _unbox(bundle_type: BundleType, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr(bundle, _interned(c, "address"))
    table = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _CELL.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(table, is_error=c.pyapi.c_api_error())


def _interned(c: Any, name: str) -> Any:
    """Return a string object that is made once.

    Making it on each call would double the cost of a call.
    """
    builder = c.builder
    cached = cgutils.add_global_variable(builder.module, c.pyapi.pyobj, f"interned_{name}")
    cached.linkage, cached.initializer = "internal", c.pyapi.pyobj(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(cached))):
        kind = ir.FunctionType(c.pyapi.pyobj, [c.pyapi.cstring])
        intern = cgutils.get_or_insert_function(builder.module, kind, "PyUnicode_InternFromString")
        text = c.context.insert_const_string(builder.module, name)
        builder.store(builder.call(intern, [text]), cached)
    return builder.load(cached)


def _cell(builder: Any, table: Any, offset: int, value_type: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_CELL(offset)]), value_type.as_pointer())


def _load_fixed(builder: Any, table: Any, offset: int, value_type: Any) -> Any:
    """Load an address or a length. Only Python changes those, so a kernel need read each once."""
    value = builder.load(_cell(builder, table, offset, value_type))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _load_array(context: Any, builder: Any, table: Any, field: Field) -> Any:
    array_type = numba_type(field.kind, field.ndim)
    array = context.make_array(array_type)(context, builder)
    cells = range(field.offset + 1, field.offset + 1 + field.ndim)
    shape = [_load_fixed(builder, table, i, _CELL) for i in cells]
    strides = [_CELL(np.dtype(field.kind).itemsize)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array,
        data=_load_fixed(builder, table, field.offset, array.data.type),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=strides[-1],
        meminfo=None,
    )
    return array


@lower_getattr_generic(BundleType)
def _get_field(context: Any, builder: Any, bundle_type: BundleType, table: Any, name: str) -> Any:
    field = bundle_type.bundle.fields[name]
    if field.ndim:
        return _load_array(context, builder, table, field)._getvalue()
    value_type = context.get_value_type(numba_type(field.kind))
    if issubclass(field.kind, Bundle):
        return _load_fixed(builder, table, field.offset, value_type)
    return builder.load(_cell(builder, table, field.offset, value_type))


@lower_setattr_generic(BundleType)
def _set_number(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = signature.args[0].bundle.fields[name]
    value = context.cast(builder, args[1], signature.args[1], numba_type(field.kind))
    builder.store(value, _cell(builder, args[0], field.offset, value.type))


def copy_slot(bundle: Bundle, source: int, target: int) -> None:
    """In a kernel, copy a row of each stored array that has one for each slot."""


declare(copy_slot, lambda arguments: types.none(arguments[0], types.int64, types.int64))


@lower_builtin(copy_slot, BundleType, types.int64, types.int64)
def _copy_slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    bundle, (table, *slots) = signature.args[0].bundle, args
    for name in bundle.stored_by("slots"):
        array = _load_array(context, builder, table, bundle.fields[name])
        data = builder.bitcast(array.data, cgutils.voidptr_t)
        row_bytes = builder.extract_value(array.strides, 0)
        source, target = (builder.gep(data, [builder.mul(slot, row_bytes)]) for slot in slots)
        cgutils.raw_memcpy(builder, target, source, row_bytes, 1)
    return context.get_dummy_value()


@intrinsic
def _bits(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(32))

    return types.int32(types.float32), generate


@intrinsic
def _double_bits(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _CELL)

    return types.int64(types.float64), generate


@intrinsic
def _from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.FloatType())

    return types.float32(types.int32), generate


@intrinsic
def _call(typing_context: Any, address: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(ir.DoubleType(), [_CELL])
        return builder.call(builder.inttoptr(args[0], function_type.as_pointer()), args[1:])

    return types.float64(types.int64, types.int64), generate


# Distances are never negative, so their bits sort as they do, on a nearly logarithmic scale.
bits: Any = _bits
double_bits: Any = _double_bits
from_bits: Any = _from_bits
call_pointer: Any = _call
