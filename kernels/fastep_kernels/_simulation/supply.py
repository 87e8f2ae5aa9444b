"""A batch of drops from Python, which all threads read."""

from __future__ import annotations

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
        """Replace the batch by these drops, whose numbers start at `origin`."""
        self.origin = origin
        self.count = len(drops)
        for row, drop in enumerate(drops):
            for i, name in enumerate(_TABLES):
                values = getattr(drop, name)
                self.has[row, i] = values is not None
                if values is not None:
                    target = getattr(self, name)[row]
                    target = target.view(complex) if i in (CORRELATION, STEERING) else target
                    target.reshape(values.shape)[...] = values


def new_supply(spec: Spec, threads: int, most: int = _MOST_DROPS) -> Supply:
    """Memory for a batch that gives each thread the same number of drops."""
    links = spec.aps * spec.users
    given = links * spec.source.is_given
    n = spec.antennas
    sizes = (given, 2 * given * n * n, given, 2 * given * n, spec.users, links, spec.users)
    drops = min(_BATCH_BYTES // (8 * sum(sizes)), most)
    drops = max(drops // threads, 1) * threads
    tables = {name: np.zeros((drops, size)) for name, size in zip(_TABLES, sizes, strict=True)}
    return Supply(has=np.zeros((drops, len(_TABLES)), np.int64), **tables)
