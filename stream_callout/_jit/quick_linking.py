"""Lets kernels call each other at a fraction of Numba's usual compile time.

Numba optimises and emits each function together with all that it calls, so a deep call chain is
compiled many times over. A kernel here stays unoptimised IR until an entry links it. That needs
private parts of Numba, so importing this fails if they are not as expected.
"""

from collections.abc import Callable
from functools import cache
from inspect import signature
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.extending import lower_builtin

from .lowering import declare

_PARAMETERS = "typingctx targetctx func args return_type flags locals library pipeline_class"


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


_OVERRIDDEN = (name for name in vars(_UnoptimisedLibrary) if not name.startswith("__"))
if not all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
    raise ImportError("Numba's code libraries have changed")
if list(signature(compile_extra).parameters) != _PARAMETERS.split():
    raise ImportError("Numba's compiler has changed")


def link_quickly(function: Callable[..., Any], /) -> object:
    declare(function, lambda arguments: _lower(function, tuple(map(_widened, arguments))).signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lowered = _lower(function, signature.args)
        context.add_linking_libs([lowered.library])
        return context.call_internal(builder, lowered.fndesc, signature, args)

    return function


def _widened(kind: Any) -> Any:
    """Return the widest type of a number, so that a kernel is lowered only once."""
    if isinstance(kind, types.Integer):
        return types.int64
    return types.float64 if isinstance(kind, types.Float) else kind


@cache
def _lower(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags: Any = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _UnoptimisedLibrary(target.codegen(), function.__name__)
    return compile_extra(typing, target, function, arguments, None, flags, {}, library)
