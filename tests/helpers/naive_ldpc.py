"""The LDPC code's parity checks, and a literal decoder."""

import numpy as np

from common import ROOT
from fastep_kernels.codes import LIFTING

TABLE = np.loadtxt(ROOT / "kernels/fastep_kernels/_coding/base_graphs.txt", int, encoding="utf-8")


def checks_of(base, z):
    """Each check's places in the full codeword, as clause 5.3.2 lifts them."""
    table = TABLE[TABLE[:, 0] == base]
    rows = [table[table[:, 1] == row] for row in np.unique(table[:, 1])]
    return [r[:, 2] * z + (i + r[:, 3 + LIFTING[z]]) % z for r in rows for i in range(z)]


def sent_places(k, n, z, columns, per_symbol):
    places = np.r_[2 * z : k, columns * z : 68 * z][:n]
    return np.array(
        [
            places[i * (n // per_symbol) + j]
            for j in range(n // per_symbol)
            for i in range(per_symbol)
        ]
    )


def decode(llr, k, z, per_symbol, iterations=20):
    """For base graph 2 and one word: its bits, the posterior LLRs, and whether it is a codeword."""

    def box_plus(a, b):
        a, b = sorted((a, b))
        return a - min(max(0.625 - (b - a) / 4, 0), a / 2)

    places, belief = sent_places(k, len(llr), z, 10, per_symbol), np.zeros(68 * z)
    belief[places] = -np.clip(llr, -20, 20)
    checks = [c[(c < k) | (c >= 10 * z)] for c in checks_of(2, z) if c.max() <= places.max()]
    messages = [np.zeros(len(each)) for each in checks]
    for _ in range(iterations):
        for check, message in zip(checks, messages, strict=True):
            x = belief[check] - message
            a, b, c = sorted([*abs(x), 20, 20, 20])[:3]
            signs = np.copysign(1, x)
            message[:] = (
                signs
                * signs.prod()
                * np.where(abs(x) == a, box_plus(b, c), box_plus(a, box_plus(b, c)))
            )
            belief[check] = x + message
        if all(belief[each[0]] and not np.signbit(belief[each]).sum() % 2 for each in checks):
            return belief[:k] < 0, -belief[places], True
    return belief[:k] < 0, -belief[places], False
