"""A Numba pipeline that does only what these kernels need, since compiling is a user's first wait.

Most of that time is Numba's own Python, and not LLVM. So the passes for closures, array
expressions and reference counts are left out, and questions that Numba asks again and again are
answered from memory.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import ir, typed_passes, untyped_passes
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.errors import UnsupportedError
from numba.core.rewrites.static_binop import DetectStaticBinops
from numba.core.rewrites.static_getitem import RewriteConstGetitems
from numba.core.types.functions import BaseFunction

from .libraries import KernelLibrary, RoutineLibrary

_call_types: dict[Any, Any] = {}
_sizes: dict[str, int] = {}


@register_pass(mutates_CFG=True, analysis_only=False)
class _FindConstants(FunctionPass):
    """The two rewrites that kernels need: for constant indices into tuples, and for `x**2`."""

    _name = "fastep_find_constants"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for rewrite in (RewriteConstGetitems(state), DetectStaticBinops(state)):
            for label, block in list(state.func_ir.blocks.items()):
                if rewrite.match(state.func_ir, block, None, None):
                    state.func_ir.blocks[label] = rewrite.apply()
        return True


@contextlib.contextmanager
def _remembering_call_types() -> Iterator[None]:
    """Within this, an operator or a primitive is typed once for each set of argument types.

    Numba would try all its templates, NumPy's too, at each use and in each pass of its inference.
    It compiles under a global lock, so no other code's compilation sees the change.
    """
    callables: Any = BaseFunction
    usual = callables.get_call_type
    if hasattr(usual, "__wrapped__"):  # an outer kernel is being compiled
        yield
        return

    @functools.wraps(usual)
    def remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return usual(function, context, args, keywords)
        key = (function, *args)
        if key not in _call_types:
            _call_types[key] = usual(function, context, args, keywords)
        return _call_types[key]

    callables.get_call_type = remembered
    try:
        yield
    finally:
        callables.get_call_type = usual


def _remember_sizes(target: Any) -> None:
    """Numba asks LLVM for the size of each variable's type, by parsing a module made for that."""
    usual = target.get_abi_sizeof

    def remembered(kind: Any) -> int:
        if str(kind) not in _sizes:
            _sizes[str(kind)] = usual(kind)
        return _sizes[str(kind)]

    target.get_abi_sizeof = remembered


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseDebugging(FunctionPass):
    """Without this, `assert` and `print` would fail with messages about Numba's internals."""

    _name = "fastep_refuse_debugging"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                value = getattr(statement, "value", None)
                prints = isinstance(value, ir.Global) and value.value is print
                if prints or isinstance(statement, ir.Raise):
                    message = "a kernel can print, assert or raise only with FASTEP_DEBUG=1"
                    raise UnsupportedError(message, loc=statement.loc)
        return False


class KernelCompiler(Compiler):
    """The pipeline of an inner kernel."""

    library: Any = KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        target = self.state.targetctx  # a copy, which serves this function alone
        _remember_sizes(target)
        self.state.library = self.library(target.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _remembering_call_types():
            return super().compile_extra(function)

    def _passes(self) -> Iterator[Any]:
        yield untyped_passes.TranslateByteCode
        yield untyped_passes.FixupArgs
        yield untyped_passes.IRProcessing
        yield _RefuseDebugging
        yield _FindConstants
        if any(isinstance(each, types.NoneType | types.Optional) for each in self.state.args):
            yield untyped_passes.DeadBranchPrune
        yield untyped_passes.ReconstructSSA
        yield typed_passes.NopythonTypeInference
        yield typed_passes.PreLowerStripPhis
        yield typed_passes.NativeLowering
        yield typed_passes.NoPythonBackend

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("nopython")
        for each in self._passes():
            pipeline.add_pass(each)
        pipeline.finalize()
        return [pipeline]


class RoutineCompiler(KernelCompiler):
    """The pipeline of a routine."""

    library = RoutineLibrary
