"""A stage of the link that halves every channel."""

from fastep_kernels._runtime.jit import routine


@routine
def halve(frame, _):
    for link in range(frame.aps * frame.users):
        for n in range(frame.antennas):
            frame.h[link, n] = 0.5 * frame.h[link, n]


def add(wiring):
    wiring.events.on_fades.add(halve, wiring.frame)
