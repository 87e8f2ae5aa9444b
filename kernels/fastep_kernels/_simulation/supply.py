"""A batch of drops from Python, which all threads read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._simd import Doubles, Ints, Struct
from .spec import Spec, Supplied

_TABLES = ("gain", "correlation", "k_factor", "steering", "pilot", "served", "share")
GAIN, CORRELATION, K_FACTOR, STEERING, PILOT, SERVED, SHARE = range(len(_TABLES))
_BATCH_BYTES = 8 << 20
_MOST_DROPS = 256


class Supply(Struct):
    """Each table is [drop − origin, the entries of an array of `Supplied`].

    A complex entry takes two columns.
    """

    always_double = True

    origin: int
    count: int
    has: Ints  # [drop − origin, table]: whether it was supplied
    gain: Doubles
    correlation: Doubles
    k_factor: Doubles
    steering: Doubles
    pilot: Doubles
    served: Doubles
    share: Doubles

    def hold(self, origin: int, drops: list[Supplied]) -> None:
        """Replace the batch by these drops, whose numbers start at `origin`.

        A table gets its memory when it is first supplied.
        """
        self.origin = origin
        self.count = len(drops)
        self.has = np.zeros((len(drops), len(_TABLES)), np.int64)
        for row, drop in enumerate(drops):
            for i, name in enumerate(_TABLES):
                values = getattr(drop, name)
                if values is not None:
                    self.has[row, i] = True
                    is_complex = i in (CORRELATION, STEERING)
                    if len(getattr(self, name, ())) < len(drops):
                        setattr(self, name, np.zeros((len(drops), values.size << is_complex)))
                    target = getattr(self, name)[row].view(complex if is_complex else float)
                    target.reshape(values.shape)[...] = values


def drop_bytes(spec: Spec) -> int:
    """The most that a drop from Python takes. A user's own may have any of the tables."""
    links = spec.aps * spec.users
    n = spec.antennas
    is_correlated = spec.channel.get("correlation") != "none"
    per_link = 1 + 2 * n * n * is_correlated + (1 + 2 * n) * spec.has_los
    return 8 * links * (1 + per_link * spec.source.is_given)


def batch_size(spec: Spec, threads: int) -> int:
    """The drops that are held at once. Each thread gets the same number."""
    drops = min(_BATCH_BYTES // drop_bytes(spec), _MOST_DROPS)
    return max(drops // threads, 1) * threads


def batches(
    make: Callable[[range], list[Supplied]], numbers: range, most: int, threads: int
) -> Iterator[tuple[range, list[Supplied]]]:
    """The drops of these numbers in batches. With several threads, the next is made meanwhile.

    The first batch is small, since the threads wait for it.
    """
    size = most if threads == 1 else min(8 * threads, most)
    batch = numbers[:size]
    drops = make(batch)
    with ThreadPoolExecutor(1, "fastep-drops") as maker:
        while batch:
            size = min(8 * size, most)
            following = range(batch.stop, numbers.stop)[:size]
            ahead = maker.submit(make, following) if following and threads > 1 else None
            yield batch, drops
            batch = following
            drops = ahead.result() if ahead else make(batch) if batch else []
