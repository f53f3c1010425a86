"""Compiles a helper only as far as its callers need it.

Numba optimises each function with all that it calls, and makes machine code of that. So in a chain of helpers the
innermost is compiled once for each link of the chain, though only the outermost caller's code ever runs.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites

from gridtear_common.machine.addressed import Addressed


class _ForLinking(JITCodeLibrary):
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        """Numba's own sets up all passes anew for each function that is merely declared, too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Each function has been simplified on its own, and the caller does the rest."""

    def _finalize_final_module(self) -> None:
        """All that becomes machine code is the variable in which Numba stores the function's environment."""
        self._finalize_dynamic_globals()
        self._finalized = True
        whole = self._final_module
        self._get_module_for_linking()
        names = [each.name for each in whole.global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly("\n".join(f'@"{name}" = common global i64 0' for name in names))
        self._final_module.triple = whole.triple
        super()._finalize_final_module()


class HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _ForLinking(target.codegen(), "helper"), *rest)
        if any(isinstance(argument, Addressed) for argument in self.state.args):
            self.state.flags.forceinline = False

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        if not self.state.flags.nrt:  # with no arrays to make, there are no expressions of arrays to fuse
            pipeline.passes = [each for each in pipeline.passes if each[0] is not NopythonRewrites]
            pipeline.finalize()
        return [pipeline]
