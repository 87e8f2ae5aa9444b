"""The names that `fastep_kernels` exports."""

from ._arrays.call import workspace_size
from ._arrays.status import Status
from ._c_interface.entry_points import c_function, get_include
from ._detect.detect import detect
from ._detect.detect_into import detect_into
from ._detect.detection import Detection
from ._steps.access_point import ap_step, ap_step_into, extrinsic, extrinsic_into, lmmse, lmmse_into
from ._steps.central_unit import (
    CentralStep,
    central_step,
    central_step_into,
    mrc,
    mrc_into,
)
from ._steps.coding import ldpc_decode, ldpc_encode
from ._steps.factoring import cholesky, cholesky_into, cholesky_solve, cholesky_solve_into
from ._steps.modem import (
    qam_llr,
    qam_llr_into,
    qam_map,
    qam_map_into,
    qam_moments,
    qam_moments_into,
)
from ._steps.options import Options
from ._steps.statistics import estimate_channel, estimate_channel_into, lsfd_weights
