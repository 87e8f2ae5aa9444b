"""Block errors. The tally is that of `errors`, as if each codeword were one bit."""

from __future__ import annotations

from ..._runtime.jit import routine
from ..frame import Frame
from ..spec import Spec
from ..wiring import Wiring
from . import errors

close = errors.close


def new_metric(frame: Frame, spec: Spec, wiring: Wiring) -> errors.Errors:
    """The metric, with its memory."""
    metric = errors.new_metric(frame, spec, wiring)
    metric.user_bits = 1
    return metric


@routine
def add(metric: errors.Errors, curve: int) -> None:
    """The decoder counts them."""
