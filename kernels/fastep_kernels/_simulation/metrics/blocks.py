"""Block errors. The tally is that of `errors`, as if each codeword were one bit."""

from __future__ import annotations

from ..._runtime.jit import routine
from ..wiring import Wiring
from . import errors

close = errors.close


def new_metric(wiring: Wiring) -> errors.Errors:
    """The metric, with its memory."""
    metric = errors.new_metric(wiring)
    metric.user_bits = 1
    return metric


@routine
def add(metric: errors.Errors, curve: int) -> None:
    """Nothing is added for a symbol: `close` reads the decoder's bit errors."""
