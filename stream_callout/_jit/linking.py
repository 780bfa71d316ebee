"""Lets kernels call each other at a fraction of Numba's usual compile time.

Numba optimises and emits each function together with all that it calls, so a deep call chain is
compiled many times over. A kernel here stays unoptimised IR until an entry links it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Let entries and other kernels call `function`, with positional arguments."""
    declare(function, lambda arguments: _lower(function, tuple(map(_widened, arguments))).signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lowered = _lower(function, signature.args)
        context.add_linking_libs([lowered.library])
        return context.call_internal(builder, lowered.fndesc, signature, args)

    return function


def declare(function: Callable[..., Any], signature_for: Callable[[tuple[Any, ...]], Any]) -> None:
    """Tell Numba how to type a call, from the types of its arguments."""

    class _Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, keywords: Any) -> Any:
            return signature_for(tuple(map(types.unliteral, args)))

    infer_global(function, types.Function(_Typing))


def _widened(kind: Any) -> Any:
    """Widen a type, so that a kernel is lowered once, whatever the widths of the numbers that it is
    given.
    """
    if isinstance(kind, types.Integer):
        return types.int64
    return types.float64 if isinstance(kind, types.Float) else kind


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _lower(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    flags: Any = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    target = cpu_target.target_context
    library = _UnoptimisedLibrary(target.codegen(), function.__name__)
    typing = cpu_target.typing_context
    return compile_extra(typing, target, function, argument_types, None, flags, {}, library)
