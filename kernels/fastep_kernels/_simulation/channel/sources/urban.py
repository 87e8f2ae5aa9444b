"""Urban micro-cells, whose drops are drawn in the kernels."""

from __future__ import annotations

from ...callbacks import Callbacks
from ...frame import Frame
from ...spec import Spec
from ..fading import Fading, new_fading
from ..fading import draw as draw
from ..fading import draw_unshaped as draw_unshaped
from ..fading import enter as enter
from ..fading import shape_lanes as shape_lanes
from ..geometry import aim_los, draw_drop, new_geometry


def new_source(frame: Frame, spec: Spec) -> Fading:
    """The source, with memory for one drop."""
    geometry = new_geometry(frame.drop, spec)
    make_drop = Callbacks()
    make_drop.add(draw_drop, geometry)
    if spec.has_los:
        make_drop.add(aim_los, geometry)
    frame.drop.toeplitz = not spec.has_los
    return new_fading(frame, spec, make_drop)
