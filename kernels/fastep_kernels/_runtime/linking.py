"""A Numba pipeline that optimises and assembles each inner kernel once, inside its routine.

Numba makes machine code for every function together with all that it calls, so a kernel six
calls deep is optimised and assembled six times. Skipping that more than halves the compile time.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    """Offers its code to callers, and gives the JIT engine only the symbols that Numba sets."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # remembered for the callers
        self._finalized = False
        stub = self._codegen._create_empty_module(self.name)
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name:
                slot = ir.GlobalVariable(stub, ir.IntType(8).as_pointer(), variable.name)
                slot.linkage = "common"
                slot.initializer = slot.value_type(None)
        self._final_module = binding.parse_assembly(str(stub))


class _RoutineLibrary(JITCodeLibrary):
    """Optimises without unrolling: the loops are short and blocked already, so that only hurts."""

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = binding.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class LinkOnlyCompiler(Compiler):
    """The usual pipeline, writing to a library that is never run by itself."""

    library: Any = _LinkOnlyLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class RoutineCompiler(LinkOnlyCompiler):
    """The pipeline of a routine."""

    library = _RoutineLibrary
