"""Lets kernels call each other at a fraction of Numba's usual compile time.

Numba optimises and emits each function together with all that it calls, so a deep call chain is
compiled many times over. A kernel here is only *lowered* to LLVM's bitcode, until an entry links
it. That needs private parts of Numba, so importing this fails if they are not as expected.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from inspect import signature
from typing import Any, NamedTuple

from llvmlite.binding import parse_bitcode
from numba import types
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import lower_builtin

from .lowering import declare

_PARAMETERS = "typingctx targetctx func args return_type flags locals library pipeline_class"


class _KernelLibrary(JITCodeLibrary):
    """Holds one kernel, and only the names of the kernels that it needs."""

    needs: tuple[str, ...] = ()

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _KernelLibrary):
            super().add_linking_library(library)
        elif library.name not in self.needs:
            self.needs += (library.name,)

    def _optimize_functions(self, ll_module: Any) -> None:
        """Do as Numba does, but not for mere declarations."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


_OVERRIDDEN = (name for name, member in vars(_KernelLibrary).items() if callable(member))
if not all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
    raise ImportError("Numba's code libraries have changed")
if list(signature(compile_extra).parameters) != _PARAMETERS.split():
    raise ImportError("Numba's compiler has changed")
if not all(hasattr(JITCPUCodegen, name) for name in ("_function_pass_manager", "_pass_builder")):
    raise ImportError("Numba's optimiser has changed")


class _Lowered(NamedTuple):
    name: str
    signature: Any
    description: Any
    bitcode: bytes
    needs: tuple[str, ...]  # the kernels that it calls, and those that they call


_store: dict[str, _Lowered] = {}  # by name


@contextmanager
def without_compiler() -> Iterator[None]:
    """Keep Numba from loading its compiler along with cached code. That takes 60 MB and a second.

    Kernels need nothing of it, since they run without Numba's memory management.
    """
    target: Any = cpu_target.target_context
    with global_compiler_lock:
        try:
            target.refresh = lambda: None
            yield
        finally:
            vars(target).pop("refresh", None)


def drop_bitcode(dispatcher: Any) -> None:
    """Numba keeps 20 MB of it for functions that would call an entry. None does."""
    for compiled in dispatcher.overloads.values():
        compiled.library._shared_module = None


def link_quickly(function: Callable[..., Any], /) -> object:
    declare(function, lambda arguments: lower(function, tuple(map(_widened, arguments))).signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lowered = lower(function, signature.args)
        context.add_linking_libs([_library(name) for name in (lowered.name, *lowered.needs)])
        return context.call_internal(builder, lowered.description, signature, args)

    return function


def _widened(kind: Any) -> Any:
    """Return the widest type of a number, so that a kernel is lowered only once."""
    if isinstance(kind, types.Integer):
        return types.int64
    return types.float64 if isinstance(kind, types.Float) else kind


@cache
@global_compiler_lock
def lower(function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Lowered:
    call = f"{function.__module__}.{function.__name__}{arguments}"
    name = hashlib.sha256(call.encode()).hexdigest()
    flags: Any = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _KernelLibrary(target.codegen(), name)
    result = compile_extra(typing, target, function, arguments, None, flags, {}, library)
    result.fndesc.typemap = result.fndesc.calltypes = None  # large, and no caller needs them
    *_, bitcode = library.serialize_using_bitcode()
    _store[name] = _Lowered(name, result.signature, result.fndesc, bitcode, library.needs)
    return _store[name]


@cache
def _library(name: str) -> _KernelLibrary:
    library = _KernelLibrary(cpu_target.target_context.codegen(), name)
    library._final_module = parse_bitcode(_store[name].bitcode)
    library._finalize_final_module()
    return library
