"""Further fades of the current drop, for a part that needs statistics over the fading.

They come from streams of their own, so they are independent of all that is detected.
"""

from __future__ import annotations

from .._runtime.jit import inline
from .callbacks import Events, fire
from .frame import Frame


@inline
def draw_further_fades(frame: Frame, events: Events, first: int) -> None:
    """Put a tile of them, from number `first` on, into `frame.h`, and their estimates at the
    current point into `frame.h_hat`. It overwrites the loop's tile, so call it from `on_drop`.
    """
    frame.draws_further_fades = True
    fire(events.on_fades, first)
    frame.draws_further_fades = False
    fire(events.on_estimate, frame.point)
