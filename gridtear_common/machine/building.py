"""Makes machine code with Numba. A run that finds all its code in the cache never imports this."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from gridtear_common.errors import InputError
from gridtear_common.machine.cache import Entry
from gridtear_common.machine.images import ENTRY, ObjectFile, image_of
from gridtear_common.machine.linking import HelperCompiler, only_for_linking, tidy
from gridtear_common.machine.signatures import Kind
from gridtear_common.machine.wrapping import emit_wrapper, numba_type, result_kind

_BLAS = "scipy.linalg.cython_blas"


class _Standalone(CPUCodeLibrary):
    """It holds all that it calls."""

    offered: tuple[str, ...] = (ENTRY,)  # LLVM may reshape or drop the rest
    is_bare = False

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for each in (*module.functions, *module.global_variables):
            if not each.is_declaration and each.name not in self.offered and not each.name.startswith("llvm."):
                each.linkage = "internal"
        if self.is_bare:  # Numba's first round of passes is there to be rid of the counting of references
            passes, builder = self._codegen._module_pass_manager()
            passes.run(module, builder)
        else:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def entry(self, result: Kind | None = None) -> Entry:
        module = self._final_module
        named = (*module.functions, *module.global_variables)
        needed = [each.name for each in named if each.is_declaration and not each.name.startswith("llvm.")]
        if "numba_gil_ensure" in needed:
            raise TypeError(f"{self.name} prints or calls Python, which compiled code cannot")
        code = self._codegen._tm.emit_object(module)
        return Entry(image_of(code) or ObjectFile(code, needed), result, not self.has_dynamic_globals)


class _Wrapped(_Standalone):
    """A kernel keeps Numba's own passes instead: they decide which products are fused, and so its digits."""

    def _optimize_functions(self, module: Any) -> None:
        tidy(self._codegen, module)


@functools.cache
@global_compiler_lock
def start() -> None:
    """Numba imports SciPy's BLAS only to see that it is there, and half the time of its start goes on that."""
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but gridtear cannot run without compiling: unset it")
    stands_in = _BLAS not in sys.modules and threading.active_count() == 1
    if stands_in:
        sys.modules[_BLAS] = ModuleType(_BLAS)
    try:
        cpu_target.target_context.refresh()
    finally:
        if stands_in:
            del sys.modules[_BLAS]


def dispatcher_of(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Numba's form of a function, for other compiled code to call."""
    start()  # its runtime is made as usual, since the user may use Numba too
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}
    dispatcher = numba.njit(function, error_model="numpy", **unwrapped, **options)
    template = dispatcher.get_call_template
    # Else it is compiled once more for each constant that it is called with, and for each counter's first value.
    dispatcher.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return dispatcher


@global_compiler_lock
def intrinsic_type(typed: Callable[..., Any]) -> Any:
    made = intrinsic(typed)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(made)


@global_compiler_lock
def build_function(dispatcher: Any, arguments: Kind) -> Entry:
    signature = tuple(map(numba_type, arguments.members))
    with only_for_linking(cpu_target.target_context.codegen()):
        dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    result = result_kind(compiled.signature.return_type)
    library = _Wrapped(compiled.target_context.codegen(), dispatcher.__name__)
    library.offered += (compiled.fndesc.mangled_name,)  # nothing of it may move up into the wrapper
    library.is_bare = not compiled.target_context.enable_nrt
    module = library.create_ir_module("wrapper")
    with compiled.target_context.push_code_library(library):
        emit_wrapper(module, compiled, arguments)
    library.add_ir_module(module)
    library.add_linking_library(compiled.library)
    library.finalize()
    return library.entry(result)


@global_compiler_lock
def emitted(name: str, signature: ir.FunctionType, emit: Callable[..., Any]) -> _Standalone:
    library = _Standalone(cpu_target.target_context.codegen(), name)
    module = library.create_ir_module(name)
    function = ir.Function(module, signature, ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    result = emit(builder, list(function.args))
    builder.ret_void() if result is None else builder.ret(result)
    library.add_ir_module(module)
    library.finalize()
    return library


@global_compiler_lock
def build_callback(name: str, signature: ir.FunctionType, emit: Callable[..., Any]) -> Entry:
    return emitted(name, signature, emit).entry()
