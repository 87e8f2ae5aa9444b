"""Kernels with faults. As a program, it runs each and prints what happened."""

from __future__ import annotations

import numpy as np

from fastep_kernels._runtime.jit import kernel, routine
from fastep_kernels._runtime.threads import call, call_each
from fastep_kernels._simd import Arena, Reals, Struct, four, new_tile, reals
from fastep_kernels._simulation.callbacks import Callbacks, allocate_arena, fire


class Faulty(Struct):
    values: Reals  # 6 rows and 2 columns
    arena: Arena
    inner: Callbacks


@kernel
def _positive(number):
    assert number > 0, "not positive"


@routine
def asserts(faulty, number):
    _positive(number)


@routine
def calls_back(faulty, number):
    fire(faulty.inner, number)


@routine
def prints(faulty, row):
    print("row", row, faulty.values[row, 0] + 1.5)


@routine
def reads_row(faulty, row):
    faulty.values[0, 0] = faulty.values[row, 0]


@routine
def reads_view(faulty, row):
    faulty.values[0, 0] = faulty.values[2:].T[1, row]


@routine
def writes_column(faulty, column):
    faulty.values[0, column] = 0.0


@routine
def writes_four(faulty, row):
    four(faulty.values)[row, 0] = 0.0


@routine
def writes_arena(faulty, row):
    faulty.arena.used = 0
    scratch = reals(faulty.arena, 3, 1)
    if faulty.arena.start:
        scratch[row] = 0.0


def new_faulty():
    return Faulty(np.float64, values=new_tile(np.float64, 6, 2, real=True), arena=Arena())


def outcome(run, *arguments):
    try:
        run(*arguments)
    except (AssertionError, IndexError) as error:
        return f"{type(error).__name__}: {error}"
    return "fine"


if __name__ == "__main__":
    faulty = new_faulty()
    faulty.inner = Callbacks()
    faulty.inner.add(asserts, faulty)
    allocate_arena(faulty.arena, writes_arena, faulty)
    call(prints, faulty, 3)
    for function, last_good, first_bad in (
        (asserts, 1, 0),
        (calls_back, 1, 0),
        (reads_row, 5, 6),
        (reads_row, 0, -1),
        (reads_view, 3, 4),
        (writes_column, 1, 2),
        (writes_four, 2, 3),
        (writes_arena, 2, 3),
    ):
        outcomes = (outcome(call, function, faulty, each) for each in (last_good, first_bad))
        print(function.__name__, *outcomes, sep="|")
    print("threads", "fine", outcome(call_each, calls_back, [faulty, faulty], 0), sep="|")
