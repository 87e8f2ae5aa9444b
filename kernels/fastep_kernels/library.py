"""Building libfastep. It is for `fastep build-library`, and not yet a stable interface."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from ._c_interface.target import TRIPLES, Target, machine_of
from ._c_interface.texts import texts
from ._debug import DEBUG
from ._simd import VECTOR_BYTES

_EMIT = [sys.executable, "-m", "fastep_kernels._c_interface.emit"]


def _tool(name: str, machine: str) -> str:
    is_this_machine = machine == platform.machine()
    prefixed = f"{TRIPLES[machine]}-{name}"
    for each in [name, prefixed] if is_this_machine else [prefixed]:
        if found := shutil.which(each):
            return found
    package = "binutils" if is_this_machine else f"gcc-{TRIPLES[machine].replace('_', '-')}"
    role = "linker" if name == "ld" else "archiver"
    raise ValueError(
        f"there is no {role} ({name if is_this_machine else prefixed}) on PATH; install {package}"
    )


def _target(machine: str, cpu: str | None) -> Target:
    named = [] if cpu is None else [cpu]
    done = subprocess.run([*_EMIT, "-", machine, *named], capture_output=True, errors="replace")
    if named and (
        not re.fullmatch(r"[\w.-]+", named[0])
        or "LLVM" in done.stderr
        or "recognized" in done.stderr
    ):
        usual = "x86-64-v3, haswell or znver4" if machine == "x86_64" else "generic or neoverse-n1"
        raise ValueError(f"{cpu!r} is no {machine} CPU that LLVM knows, such as {usual}")
    if done.returncode:
        raise ValueError(done.stderr.strip())
    return Target(*done.stdout.split())


def _run(command: list[str], folder: Path, variables: dict[str, str] | None = None) -> None:
    environment = os.environ | (variables or {})
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"{Path(command[0]).name} failed: {done.stderr.strip()[-2000:]}")


def build(out: Path, cpu: str | None, triple: str | None, say: Callable[[str], None]) -> None:
    """Write the libraries and their files to `out`. A `ValueError` names what was asked amiss."""
    if sys.platform != "linux":
        raise ValueError(
            "libfastep can be built only on Linux, and only for Linux. Build it there, in WSL or "
            "in a container; from Python the kernels work on this system too"
        )
    if DEBUG:
        raise ValueError("libfastep cannot raise Python's exceptions; unset FASTEP_DEBUG")
    machine = machine_of(triple)
    linker = _tool("ld", machine)
    archiver = _tool("ar", machine)
    target = _target(machine, cpu)
    out.mkdir(parents=True, exist_ok=True)
    is_wide = target.level == "x86-64-v4"
    lanes = {}
    if is_wide != (VECTOR_BYTES == 64):
        lanes = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+avx512f" if is_wide else ""}
    with tempfile.TemporaryDirectory(prefix=".build-", dir=out) as scratch:
        say(
            f"Compiling for {machine} ({target.level}, tuned for {target.tune}); "
            "it takes a minute or two."
        )
        folder = Path(scratch).absolute()
        _run([*_EMIT, str(folder / "fastep.o"), *target], Path.cwd(), lanes)
        flags = [
            "-shared",
            "-soname",
            "libfastep.so",
            "-Bsymbolic",
            "-z",
            "defs",
            "-z",
            "noexecstack",
        ]
        _run(
            [linker, *flags, "-o", "libfastep.so", "fastep.o", "-l:libm.so.6", "-l:libc.so.6"],
            folder,
        )
        _run([archiver, "rcs", "libfastep.a", "fastep.o"], folder)
        for name, text in texts().items():
            (folder / name).write_text(text, encoding="utf-8")
        for name in ("libfastep.so", "libfastep.a", *texts()):  # a program may be using the old one
            (folder / name).replace(out / name)
