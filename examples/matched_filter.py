"""A lane kernel: the matched filter r_k = h_kᴴy/‖h_k‖² at one AP. See docs/writing-kernels.md."""

from __future__ import annotations

import numpy as np

from fastep_kernels._runtime.jit import inline, routine
from fastep_kernels._runtime.threads import call
from fastep_kernels._simd import (
    Arena,
    Complexes,
    Reals,
    Struct,
    abs2,
    aligned_bytes,
    conj,
    four,
    new_tile,
    reals,
    zero,
)


class MatchedFilter(Struct):
    users: int
    antennas: int
    h: Complexes  # [k, n]
    y: Complexes  # [n]
    estimate: Complexes  # [k]
    arena: Arena


@inline
def correlate(h: Complexes, y: Complexes, antennas: int, out: Complexes, energy: Reals) -> None:
    """hᴴy and ‖h‖² for the user in the first row of `h`."""
    total = zero(h)
    power = zero(energy)
    for n in range(antennas):
        total += conj(h[0, n]) * y[n]
        power += abs2(h[0, n])
    out[0] = total
    energy[0] = power


@routine
def run(job: MatchedFilter, _: int) -> None:
    """Detect one received vector in each lane."""
    job.arena.used = 0
    energy = reals(job.arena, job.users, 1)
    if not job.arena.start:
        return
    bulk = job.users - job.users % 4
    for k in range(0, bulk, 4):
        correlate(four(job.h[k:]), job.y, job.antennas, four(job.estimate[k:]), four(energy[k:]))
    for k in range(bulk, job.users):
        correlate(job.h[k:], job.y, job.antennas, job.estimate[k:], energy[k:])
    for k in range(job.users):
        job.estimate[k] = job.estimate[k] / energy[k]


def as_complex(tile: np.ndarray) -> np.ndarray:
    """A tile (rows, columns, 2, lanes) as complex numbers (rows, columns, lanes)."""
    return tile[:, :, 0] + 1j * tile[:, :, 1]


def main() -> None:
    users = 6
    antennas = 3
    job = MatchedFilter(np.float64, users=users, antennas=antennas, arena=Arena())
    job.h = new_tile(np.float64, users, antennas)
    job.y = new_tile(np.float64, antennas)
    job.estimate = new_tile(np.float64, users)
    rng = np.random.default_rng(0)
    job.h[...] = rng.standard_normal(job.h.shape)
    job.y[...] = rng.standard_normal(job.y.shape)

    call(run, job)  # the arena has no memory yet, so this only measures
    memory = aligned_bytes(job.arena.used)
    job.arena.start = memory.ctypes.data
    call(run, job)

    h = as_complex(job.h)
    expected = (h.conj() * as_complex(job.y)[:, 0]).sum(axis=1) / (abs(h) ** 2).sum(axis=1)
    np.testing.assert_allclose(as_complex(job.estimate)[:, 0], expected)
    print("The kernel agrees with NumPy in every lane.")


if __name__ == "__main__":
    main()
