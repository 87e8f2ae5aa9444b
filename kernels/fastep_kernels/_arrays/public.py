"""The names that `fastep_kernels` exports."""

from .access_point import ap_step, ap_step_into, extrinsic, extrinsic_into, lmmse, lmmse_into
from .c_api import c_function, get_include
from .call import workspace_size
from .central_unit import CentralStep, Options, central_step, central_step_into, mrc, mrc_into
from .coding import ldpc_decode, ldpc_encode
from .detect import detect
from .detect_into import detect_into
from .detection import Detection
from .factoring import cholesky, cholesky_into, cholesky_solve, cholesky_solve_into
from .modem import qam_llr, qam_llr_into, qam_map, qam_map_into, qam_moments, qam_moments_into
from .statistics import estimate_channel, estimate_channel_into, lsfd_weights
from .status import Status
