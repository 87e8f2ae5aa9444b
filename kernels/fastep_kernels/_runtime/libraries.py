"""Numba code libraries that optimise and assemble each inner kernel once, inside its routine.

Numba makes machine code for every function together with all that it calls, so a kernel six
calls deep is linked, optimised and assembled six times.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary


class _LightLibrary(JITCodeLibrary):
    """Gives each new function a quick clean-up, and leaves the rest to the routine's own passes."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        builder = binding.create_pass_builder(self._codegen._tm, binding.PipelineTuningOptions())
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, builder)


class _WithoutEngine:
    """What a library that is never run needs of a code generator."""

    def set_env(self, name: str, environment: object) -> None:
        """Only code that Python calls has a use for its environment."""


class KernelLibrary(_LightLibrary):
    """An inner kernel. It holds LLVM code for its callers, and never gets machine code itself."""

    _final_module: Any
    _shared_module: Any

    @property
    def codegen(self) -> Any:
        return _WithoutEngine() if self._finalized else self._codegen

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    def _callees(self) -> list[Any]:
        """The libraries of all that it calls, however indirectly; ours come first."""
        found = dict.fromkeys(self._linking_libraries)
        waiting = list(found)
        while waiting:
            library = waiting.pop()
            inner = library._linking_libraries if isinstance(library, KernelLibrary) else ()
            waiting += [each for each in inner if each not in found]
            found.update(dict.fromkeys(inner))
        return sorted(found, key=lambda each: not isinstance(each, KernelLibrary))

    def _get_module_for_linking(self) -> Any:
        """The kernel with all that it calls. It is made only if a routine calls it directly."""
        if self._shared_module is None:
            module = self._final_module.clone()
            for each in self._callees():
                is_ours = isinstance(each, KernelLibrary)
                other = each._final_module if is_ours else each._get_module_for_linking()
                module.link_in(other, preserve=True)
            for function in module.functions:
                if not function.is_declaration and function.linkage == binding.Linkage.external:
                    function.linkage = "linkonce_odr"  # so that callers may each have a copy
            self._shared_module = module
        return self._shared_module


class RoutineLibrary(_LightLibrary):
    """Optimises without unrolling: the loops are short and blocked already, so that only hurts."""

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = binding.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)
