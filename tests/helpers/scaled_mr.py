"""A detector with an option of its own: MR times `scale`. As a program, it is fastep with it."""

from __future__ import annotations

from fastep_kernels._detectors.pooling import new_stack, update_stack
from fastep_kernels._detectors.receiver import MEASURE, NEW_CHANNEL, output
from fastep_kernels._runtime.jit import routine
from fastep_kernels._simd import Struct, struct_at
from fastep_kernels.catalog import DETECTORS, OPTIONS, Detector, Option


class ScaleSettings(Struct):
    scale: float


def new_settings(given, problem):
    return ScaleSettings(scale=given["scale"])


@routine
def run(receiver, stage):
    receiver.arena.used = 0
    ap, pool = new_stack(receiver.uplink, receiver.arena)
    if stage == MEASURE:
        return
    update_stack(receiver.uplink, ap, pool, stage == NEW_CHANNEL)
    scale = struct_at(receiver.settings, ScaleSettings, receiver).scale
    out = output(receiver, 0)
    for k in range(ap.users):
        out.mean[k] = scale * ap.matched[k] / ap.gram[k, k].real
        out.variance[k] = 1.0


def costs(network, given):
    return network.centralized(0, 8 * network.antennas * network.served.size)


def register(set_item):
    set_item(OPTIONS, "scale", Option(1.0, (0.1, 10.0), "the factor on the estimates"))
    for name, title, scale in (("scaled_mr", "Scaled MR", 1.0), ("doubled_mr", "Doubled MR", 2.0)):
        set_item(DETECTORS, name, Detector("scaled_mr", title, "", options={"scale": scale}))


if __name__ == "__main__":
    import sys

    sys.modules["scaled_mr"] = sys.modules["__main__"]
    register(dict.__setitem__)
    from fastep._cli.main import main

    main()
