"""Compiles a helper only as far as its callers need it.

Numba optimises each function with all that it calls, and makes machine code of that. So in a chain of helpers the
innermost is compiled once for each link of the chain, though only the outermost caller's code ever runs.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering, NopythonRewrites

from gridtear_common.machine.addressed import Addressed
from gridtear_common.machine.elements import ShortLowering


def tidy(codegen: Any, module: Any) -> None:
    """Just enough to make the functions small to copy. All of LLVM's passes come once they are linked."""
    module.data_layout = codegen._data_layout
    for function in module.functions:
        if not function.is_declaration:
            passes = binding.create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.add_instruction_combine_pass()
            passes.run(function, codegen._pass_builder())


class _ForLinking(JITCodeLibrary):
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        tidy(self._codegen, module)

    def _optimize_final_module(self) -> None:
        """The caller does that."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _Shared(_ForLinking):
    """One of Numba's own helpers, which a user's function may call later, and that may need its environment."""

    codegen = JITCodeLibrary.codegen

    def _finalize_final_module(self) -> None:
        """All that becomes machine code is the variable in which Numba stores that."""
        super()._finalize_final_module()
        whole = self._final_module
        self._get_module_for_linking()
        names = [each.name for each in whole.global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly("\n".join(f'@"{name}" = common global i64 0' for name in names))
        self._final_module.triple = whole.triple
        JITCodeLibrary._finalize_final_module(self)


@contextmanager
def only_for_linking(codegen: Any) -> Iterator[None]:
    """The same for Numba's own helpers, such as `max` and the product of complex numbers."""
    usual = codegen._library_class
    codegen._library_class = _Shared
    try:
        yield
    finally:
        codegen._library_class = usual


class HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _ForLinking(target.codegen(), "helper"), *rest)
        if any(isinstance(argument, Addressed) for argument in self.state.args):
            self.state.flags.forceinline = False

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        passes = [(ShortLowering if each is NativeLowering else each, told) for each, told in pipeline.passes]
        # With no arrays to make, there are no expressions of arrays to fuse.
        pipeline.passes = [each for each in passes if self.state.flags.nrt or each[0] is not NopythonRewrites]
        pipeline.finalize()
        return [pipeline]
