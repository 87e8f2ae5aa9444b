"""The exported functions, in LLVM's language. Each checks the CPU and then calls its kernel."""

from __future__ import annotations

from .._arrays.status import BAD_ARGUMENT
from .target import Target

WRONG_CPU = 7
_ANY_X86 = '"target-cpu"="x86-64" "target-features"="" noinline'
# Bits of CPUID's leaf 1 (ecx), leaf 7 (ebx) and leaf 0x80000001 (ecx), and of XCR0, which says
# that the operating system saves the wide registers.
_V2 = 0x00982201
_V3 = 0x38D83201
_NEEDS = {
    "x86-64-v2": (_V2, 0, 0x01, 0),
    "x86-64-v3": (_V3, 0x00000128, 0x21, 0x06),
    "x86-64-v4": (_V3, 0xD0030128, 0x21, 0xE6),
}
_CPUID = '{i32, i32, i32, i32} asm sideeffect "cpuid", "={ax},={bx},={cx},={dx},0,2"'
_XGETBV = '{i32, i32} asm sideeffect "xgetbv", "={ax},={dx},{cx}"'


def _require(step: int, call: str, register: int, bits: int) -> str:
    return f"""
      %all{step} = call {call}
      %one{step} = extractvalue {call.split(" asm")[0]} %all{step}, {register}
      %set{step} = and i32 %one{step}, {bits}
      %has{step} = icmp eq i32 %set{step}, {bits}
      br i1 %has{step}, label %after{step}, label %lacks
    after{step}:"""


def cpu_check(target: Target) -> str:
    """`fastep_cpu_supported`. CPUID is slow, so the loader asks it once, through an ifunc."""
    if target.level not in _NEEDS:
        return "define i32 @fastep_cpu_supported() { ret i32 1 }"
    basic, extended, further, saved = _NEEDS[target.level]
    steps = [
        (f"{_CPUID}(i32 1, i32 0)", 2, basic),
        (f"{_CPUID}(i32 7, i32 0)", 1, extended),
        (f"{_CPUID}(i32 2147483649, i32 0)", 2, further),
        (f"{_XGETBV}(i32 0)", 0, saved),
    ]
    return f"""
    define private i32 @yes() {_ANY_X86} {{ ret i32 1 }}
    define private i32 @no() {_ANY_X86} {{ ret i32 0 }}
    define internal ptr @fastep_ask_cpu() {_ANY_X86} {{
      {"".join(_require(i, *step) for i, step in enumerate(steps) if step[2])}
      ret ptr @yes
    lacks:
      ret ptr @no
    }}
    @fastep_cpu_answer = internal ifunc i32 (), ptr @fastep_ask_cpu
    define i32 @fastep_cpu_supported() {_ANY_X86} {{
      %answer = call i32 @fastep_cpu_answer()
      ret i32 %answer
    }}"""


def export(name: str, kernel: str, result: str, arguments: list[str], target: Target) -> str:
    """A C function around a kernel, which has Numba's calling convention."""
    listed = ", ".join(f"{kind} %a{i}" for i, kind in enumerate(arguments))
    return f"""
    declare i32 @"{kernel}"(ptr, ptr, {", ".join(arguments)})
    define {result} @{name}({listed}) {_ANY_X86 if target.level in _NEEDS else ""} {{
      %result = alloca {result}
      %exception = alloca ptr
      %supported = call i32 @fastep_cpu_supported()
      %fits = icmp ne i32 %supported, 0
      br i1 %fits, label %run, label %refuse
    refuse:
      ret {result} {WRONG_CPU if result == "i32" else 0}
    run:
      %code = call i32 @"{kernel}"(ptr %result, ptr %exception, {listed})
      %value = load {result}, ptr %result
      %raised = icmp ne i32 %code, 0
      %status = select i1 %raised, {result} {BAD_ARGUMENT}, {result} %value
      ret {result} %status
    }}"""
