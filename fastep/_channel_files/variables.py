"""Choosing the channel among a file's variables, and the limits on its size."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._errors import InputError

#: The largest array, in bytes as it is stored once unpacked.
MAX_BYTES = 10**12
#: Compressed .npz members and MAT v5 variables can only be read whole.
MAX_WHOLE_BYTES = 16 << 30

CELL = "a cell array; join its cells with cat, and save that array"
STRUCT = "a struct; name its field, as in variable: dataset.H"
STRUCT_ARRAY = "an array of structs; join their fields with cat, and save that array"
SPARSE = "a sparse matrix; save full(H)"
OTHER = "not a full numeric array"


class Variable(NamedTuple):
    """An item of a file. `problem` says what it is, if not an array of numbers."""

    shape: tuple[int, ...] = ()
    problem: str | None = None
    nested: bool = False  # in a struct or a group


class Wanted(NamedTuple):
    """What a scenario asks for."""

    name: str | None
    entries: int  # of one channel


class Choice(NamedTuple):
    """The variable that is read."""

    name: str = ""  # a .npy file has none
    note: str = ""  # to end a refusal with: the variables that could not be read in its place


class Opened(NamedTuple):
    """A file's channels."""

    #: The array, or each of several appended ones: a `shape`, a `dtype`, and indexing by slices.
    arrays: list[Any]
    choice: Choice


def candidates(variables: dict[str, Variable], wanted: Wanted) -> list[str]:
    """The numeric arrays that can hold a channel; those at the top level, if there are any."""
    numeric = [name for name, each in variables.items() if not each.problem]
    large = [name for name in numeric if math.prod(variables[name].shape) >= wanted.entries]
    return [name for name in large if not variables[name].nested] or large


def choose(variables: dict[str, Variable], wanted: Wanted) -> Choice:
    """The array to read."""
    numeric = [name for name, each in variables.items() if not each.problem]
    held = f"it holds {', '.join(numeric[:20])}" if numeric else "it holds no numeric array"
    if wanted.name is None:
        if len(found := candidates(variables, wanted) or numeric) == 1:
            holders = (CELL, STRUCT_ARRAY, SPARSE)
            passed = [
                f'. "{n}" is {v.problem}' for n, v in variables.items() if v.problem in holders
            ]
            return Choice(found[0], "".join(passed[:3]))
        others = [f'"{name}" is {v.problem}' for name, v in variables.items() if v.problem]
        cure = "name one in channel.variable" if numeric else ". ".join(others[:5]) or "it is empty"
        cells = [each for each in others if each.endswith(CELL)] if numeric else []
        raise InputError(". ".join([f"{held}; {cure}", *cells[:3]]))
    if wanted.name in numeric:
        return Choice(wanted.name)
    if wanted.name in variables:
        problem = variables[wanted.name].problem
        inside = f"; {held}" if problem == STRUCT else ""
        raise InputError(f'variable "{wanted.name}" is {problem}{inside}')
    for name, each in variables.items():  # as in H{1} or sites(2).H
        reaches_in = wanted.name.startswith((f"{name}.", f"{name}(", f"{name}{{"))
        if reaches_in and each.problem not in (None, STRUCT):
            raise InputError(f'variable "{name}" is {each.problem}')
    raise InputError(f'has no variable "{wanted.name}"; {held}')


def require_within_limit(size: int, *, whole: bool = False) -> None:
    """Refuse an array of too many bytes. `whole` is for formats that are not read in pieces."""
    if size > MAX_BYTES:
        raise InputError(
            f"declares an array of {size / 1e12:,.1f} TB, above the limit of "
            f"{MAX_BYTES / 1e12:g} TB; save fewer realizations"
        )
    if whole and size > MAX_WHOLE_BYTES:
        raise InputError(
            f"the array is above the limit of {MAX_WHOLE_BYTES >> 30} GiB for this format; "
            "save it as .npy or MAT v7.3, which are read in pieces"
        )
