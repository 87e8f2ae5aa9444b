"""What a library is built for: a system, an instruction set, and a CPU to tune for."""

from __future__ import annotations

import platform
import re
from typing import Any, NamedTuple

from llvmlite import binding

TRIPLES = {"x86_64": "x86_64-linux-gnu", "aarch64": "aarch64-linux-gnu"}
#: The levels of the x86-64 ABI, each with a sum, and the instruction that gives it away.
_SIGNS = {
    "x86-64-v4": ("add <64 x i8> %a, %a", "vpaddb.*zmm"),
    "x86-64-v3": ("add <32 x i8> %a, %a", "vpaddb.*ymm"),
    "x86-64-v2": ("add <2 x i64> %a, %a", "pcmpgtq"),
}


class Target(NamedTuple):
    """`level` is the instruction set. A library uses nothing beyond it, so it can check for it."""

    machine: str
    level: str
    tune: str

    @property
    def triple(self) -> str:
        return f"{self.machine}-unknown-linux-gnu"

    def compiler(self) -> Any:
        """LLVM's code generator."""
        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
        binding.initialize_native_asmparser()
        found = binding.Target.from_triple(self.triple)
        return found.create_target_machine(self.level, opt=3, reloc="pic", codemodel="small")


def machine_of(triple: str | None) -> str:
    """The architecture of a target triple, or of this machine."""
    if triple is None and platform.machine() not in TRIPLES:
        raise ValueError(
            f"libfastep is not built for this machine's {platform.machine()}; "
            f"--target {' or '.join(TRIPLES.values())} cross-compiles"
        )
    text = triple or platform.machine()
    if not (found := re.fullmatch(r"(x86_64|aarch64)(-unknown|-pc)?(-linux(-gnu)?)?", text)):
        raise ValueError(f"the target must be {' or '.join(TRIPLES.values())}, not {text}")
    return found[1]


def _has(cpu: str, features: str, level: str) -> bool:
    operation, sign = _SIGNS[level]
    kind = re.findall(r"<.*>", operation)[0]
    module = binding.parse_assembly(f"""
        define void @f(ptr %p) {{
          %a = load {kind}, ptr %p
          %b = {operation}
          %less = icmp slt {kind} %a, %b
          %c = sext <{kind.split()[0][1:]} x i1> %less to {kind}
          store volatile {kind} %b, ptr %p
          store volatile {kind} %c, ptr %p
          ret void
        }}""")
    found = binding.Target.from_triple("x86_64-unknown-linux-gnu")
    return bool(re.search(sign, found.create_target_machine(cpu, features).emit_assembly(module)))


def resolve(machine: str, cpu: str | None) -> Target:
    """The target for a CPU's name. LLVM complains of an unknown one on standard error."""
    features = ""
    is_this_machine = machine == platform.machine()
    Target(machine, "generic", "generic").compiler()
    if cpu == "native" and not is_this_machine:
        raise ValueError(f"this machine's CPU is no {machine}; name one, or leave --cpu out")
    if cpu in (None, "native") and is_this_machine:
        cpu = binding.get_host_cpu_name()
        features = binding.get_host_cpu_features().flatten()
    if machine == "aarch64":
        Target(machine, cpu or "generic", "generic").compiler()
        return Target(machine, "generic", cpu or "generic")
    cpu = "x86-64" if cpu in (None, "generic") else cpu
    level = next((each for each in _SIGNS if _has(str(cpu), features, each)), "x86-64")
    return Target(machine, level, "generic" if str(cpu).startswith("x86-64") else str(cpu))
