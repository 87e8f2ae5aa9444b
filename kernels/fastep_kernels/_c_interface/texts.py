"""The files that go with the library: its header, and what pkg-config, CMake and MEX need."""

from __future__ import annotations

import re
from pathlib import Path

from .._version import VERSION

_INCLUDE = Path(__file__).parents[1] / "include"
_LIBRARY_ONLY = """\
/* 1 if this CPU has the instruction set that the library was built for. If not, every function
 * returns FASTEP_WRONG_CPU, and fastep_workspace_size 0. */
#define FASTEP_WRONG_CPU 7
int32_t fastep_cpu_supported(void);

"""
_PKG_CONFIG = f"""\
Name: fastep
Description: Expectation propagation detection for cell-free massive MIMO
Version: {VERSION}
Cflags: -I${{pcfiledir}}
Libs: -L${{pcfiledir}} -lfastep
Libs.private: -lm
"""
_CMAKE = """\
if(NOT TARGET fastep::fastep)
  add_library(fastep::fastep SHARED IMPORTED)
  add_library(fastep::static STATIC IMPORTED)
  set_target_properties(fastep::fastep PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_LIST_DIR}/libfastep.so" IMPORTED_SONAME libfastep.so)
  set_target_properties(fastep::static PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_LIST_DIR}/libfastep.a" INTERFACE_LINK_LIBRARIES m)
  set_target_properties(fastep::fastep fastep::static PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_LIST_DIR}")
endif()
"""
_CMAKE_VERSION = f"""\
set(PACKAGE_VERSION {VERSION})
if(NOT PACKAGE_VERSION VERSION_LESS "${{PACKAGE_FIND_VERSION}}")
  set(PACKAGE_VERSION_COMPATIBLE TRUE)
endif()
"""


def header() -> str:
    """`fastep.h` with its macro written out, and prototypes in place of the pointer types."""
    text = (_INCLUDE / "fastep.h").read_text(encoding="utf-8")
    start, macro, end = re.split(
        r"(?s)#define FASTEP_DECLARE.*?\n|FASTEP_DECLARE\(f32.*?DECLARE\n", text
    )
    macro = re.sub(r"(?m)^    | *\\$", "", re.sub(r" +\*/", " */", macro))
    forms = [
        macro.replace("##SUFFIX", suffix)
        .replace("REAL", real)
        .replace("COMPLEX", f"fastep_complex_{suffix}")
        for suffix, real in (("f32", "float"), ("f64", "double"))
    ]
    start = re.sub(
        r"(?s)fastep's C entry.*?ends\.", f"libfastep {VERSION}. Link with -lfastep.", start
    )
    text = "".join([start, *forms, _LIBRARY_ONLY, end.lstrip()]).replace("FASTEP_H", "LIBFASTEP_H")
    return re.sub(r"typedef (\w+) \(\*(\w+)\)", r"\1 \2", text)


def texts() -> dict[str, str]:
    """Each file's content, by its name."""
    return {
        "libfastep.h": header(),
        "fastep.pc": _PKG_CONFIG,
        "fastep-config.cmake": _CMAKE,
        "fastep-config-version.cmake": _CMAKE_VERSION,
        **{
            name: (_INCLUDE / name).read_text(encoding="utf-8")
            for name in ("fastep_detect.c", "fastep_detect.m")
        },
    }
