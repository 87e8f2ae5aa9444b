"""The command that builds the C library."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .._errors import InputError, RunError


def build_library(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the libraries and their files.")],
    cpu: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="As in x86-64-v3 or znver4; by default this machine's."),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="TRIPLE", help="Cross-compile, as in aarch64-linux-gnu.")
    ] = None,
) -> None:
    """Build libfastep, for C, C++, MATLAB and Octave."""
    from fastep_kernels.library import build

    try:
        build(out, cpu, target, lambda text: print(text, file=sys.stderr))
    except ValueError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    except RuntimeError as error:
        raise RunError(str(error)) from None
    print(f"Library: {out / 'libfastep.so'}")
