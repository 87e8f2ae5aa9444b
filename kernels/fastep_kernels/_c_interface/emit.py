"""The object file: `python -m fastep_kernels._c_interface.emit FILE MACHINE LEVEL TUNE`.

It takes a process of its own, since the width of the lanes is fixed when the kernels are imported.
With `MACHINE [CPU]` after `-` in place of FILE it only prints the target; LLVM may abort on a name.
"""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Any

from llvmlite import binding

from .._runtime import jit
from .target import Target, resolve

#: Arrays over the caller's memory have no owner, so there is nothing to count or to free.
_NO_COUNTING = "\n".join(
    f"define void @NRT_{name}(ptr %owner) {{ ret void }}" for name in ("incref", "decref")
)


def _tuned(module: Any, target: Target) -> Any:
    text = re.sub(r"(?m)^(attributes #\d+ = \{)", rf'\1 "tune-cpu"="{target.tune}"', str(module))
    return _parsed(re.sub(r"(?m)^target (triple|datalayout) .*", "", text), target)


def _parsed(text: str, target: Target) -> Any:
    module = binding.parse_assembly(text)
    module.triple = target.triple
    module.data_layout = str(target.compiler().target_data)
    return module


def object_code(target: Target) -> bytes:
    """Every C entry point, with nothing left of Python or of Numba's runtime."""
    jit.entry = jit.kernel  # nothing here is called from Python, so each is optimised only once
    from . import entry_points, guard

    kernels = []
    exports = [_NO_COUNTING, guard.cpu_check(target)]
    for name in entry_points.NAMES:
        compiled = entry_points.compiled(name)
        kernel_module = _tuned(compiled._library._get_module_for_linking(), target)
        kernel = compiled.native_name.removeprefix("cfunc.")
        result, *arguments = (
            str(kind)
            for kind in kernel_module.get_function(compiled.native_name).global_value_type.elements
        )
        exports.append(guard.export(name, kernel, result, arguments, target))
        kernels.append(kernel_module)
    module = _parsed("\n".join(exports), target)
    for kernel_module in kernels:  # in this order, since the linker takes only what is called
        module.link_in(kernel_module)
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and not each.name.startswith("fastep_"):
            each.linkage = "private"
    compiler = target.compiler()
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, binding.create_pass_builder(compiler, binding.PipelineTuningOptions()))
    module.verify()
    return bytes(compiler.emit_object(module))


if __name__ == "__main__":
    if sys.argv[1] == "-":
        try:
            print(*resolve(sys.argv[2], (*sys.argv[3:], None)[0]))
        except ValueError as error:
            sys.exit(str(error))
    else:
        Path(sys.argv[1]).write_bytes(object_code(Target(*sys.argv[2:])))
