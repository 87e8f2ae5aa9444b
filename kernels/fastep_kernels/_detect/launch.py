"""Arranging a broadcast batch into blocks and pieces, and running it on threads."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.operand import operand_of
from .._detectors import new_receiver
from .._detectors.receiver import MEASURE, Problem
from .._runtime.threads import call, call_each
from .._simd import Arena, lane_count
from ..catalog import VIEWS, Detector
from .batch import Batch, detect_batch

_FIXED_IN_A_BLOCK = ("h", "noise_var", "noise_cov", "served", "gains", "weights")
_OPERANDS = (*_FIXED_IN_A_BLOCK, "y", "prior_llr", "sent", "estimate", "estimate_var", "passes")
#: Channel entries that make a second thread worth waking.
_WORK_PER_THREAD = 1 << 15
#: A launch is worth keeping up to these channel entries, and this much memory.
_SMALL = 1 << 12
_KEPT_BYTES = 4 << 20


def _arrange(arrays: dict[str, NDArray[Any]], shape: tuple[int, ...]) -> tuple[list[int], int]:
    """An order of the batch axes, and the number of symbols in a block.

    Axes along which the served sets change go first, since a tile's lanes must share them.
    Axes along which the channel does not change go last, and make up a block.
    """

    def varies(name: str, axis: int) -> bool:
        return name in arrays and shape[axis] > 1 and arrays[name].strides[axis] != 0

    def rank(axis: int) -> int:
        return 0 if varies("served", axis) else 2 - any(varies(n, axis) for n in _FIXED_IN_A_BLOCK)

    order = sorted(range(len(shape)), key=rank)
    return order, math.prod(shape[axis] for axis in order if rank(axis) == 2)


def _pieces(blocks: int, symbols: int, slots: int) -> int:
    """Into how many pieces to cut each block, so that few blocks still fill all lanes."""

    def cost(pieces: int) -> int:  # preparing a channel costs about as much as four symbols
        return -(-blocks * pieces // slots) * (4 + -(-symbols // pieces))

    return min(range(1, min(symbols, slots) + 1), key=cost)


def _run_interruptibly(batches: list[Batch], cancel: NDArray[np.int64]) -> None:
    """Wait on this thread, so that Ctrl-C gets through to a search that may take very long."""
    with ThreadPoolExecutor(1) as executor:
        try:
            search = executor.submit(call_each, detect_batch, batches)
            while not wait([search], timeout=0.1).done:  # Windows does not interrupt one long wait
                pass
            search.result()
        finally:
            cancel[0] = 1


class Launch:
    """A detector made ready for arrays of given shapes, strides and types, wherever they are.

    `arrays` have three core axes each. One thread at a time may call `run`.
    """

    def __init__(
        self,
        row: Detector,
        options: dict[str, Any],
        bits: int,
        arrays: dict[str, NDArray[Any]],
        shape: tuple[int, ...],
        threads: int,
    ) -> None:
        precision = arrays["estimate_var"].dtype
        aps, antennas, users = arrays["h"].shape[-3:]
        capacity = aps * users
        shape = shape or (1,)
        self.is_reusable = capacity * antennas <= _SMALL
        if "served" in arrays and arrays["served"].size == capacity and not self.is_reusable:
            capacity = int(np.count_nonzero(arrays["served"]))
        arrays = {name: np.broadcast_to(a, shape + a.shape[-3:]) for name, a in arrays.items()}
        order, symbols = _arrange(arrays, shape)
        arrays = {name: a.transpose(*order, -3, -2, -1) for name, a in arrays.items()}

        entries = math.prod(shape)
        lanes = lane_count(precision)
        threads = max(
            1, min(threads, entries // lanes, entries * capacity * antennas // _WORK_PER_THREAD)
        )
        self._operands = {name: operand_of(arrays.get(name), len(shape)) for name in _OPERANDS}
        self._is_bounded = row.is_bounded
        self._claimed, self._cancel = np.zeros((2, 1), np.int64)
        shared = {
            "aps": aps,
            "antennas": antennas,
            "users": users,
            "capacity": capacity,
            "all_channels": VIEWS[row.with_options(options).sees].has_all_links,
            "may_mask": "ignores_zero_links" in row.with_options(options).traits,
            "blocks": entries // symbols,
            "symbols": symbols,
            "pieces": _pieces(entries // symbols, symbols, lanes * threads),
            "claimed": self._claimed,
        }
        self._batches = [Batch(precision, **shared, **self._operands) for _ in range(threads)]
        problem = Problem(precision, aps, antennas, users, all_served="served" not in arrays)
        for batch in self._batches:
            batch.receiver = new_receiver(
                row, options, problem, axis_bits=bits // 2, cancel=self._cancel
            )
            batch.arena = Arena(precision)
        call(detect_batch, self._batches[0], MEASURE)
        self._memory = np.empty((threads, self._batches[0].arena.used + 128), np.uint8)
        self.is_reusable &= self._memory.nbytes <= _KEPT_BYTES
        for batch, memory in zip(self._batches, self._memory, strict=True):
            batch.arena.start = (memory.ctypes.data + 63) & -64

    def run(self, arrays: dict[str, NDArray[Any]]) -> int:
        """Detect, and return the status. The arrays may lack the axes of length 1."""
        for name, array in arrays.items():
            self._operands[name].start = array.ctypes.data
        self._claimed[0] = self._cancel[0] = 0
        if self._is_bounded:
            _run_interruptibly(self._batches, self._cancel)
        else:
            call_each(detect_batch, self._batches)
        return max([batch.status for batch in self._batches])
