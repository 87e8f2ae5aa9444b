"""What there is, as plain data: detectors, sources of channels, stages of the link, and metrics.

The schema, the labels, `detect`'s checks, the costs and the wiring all read these rows. This
package loads without Numba. It is for `fastep`, and not yet a stable interface.

The module `traits` explains a row's `traits` and `needs`.
"""

from .._version import VERSION, source_hash
from .detectors import (
    DETECTORS,
    MAX_REESTIMATED,
    Detector,
    why_not_reestimated,
)
from .limits import CERTAIN, MAX_LANES, UNKNOWN
from .metrics import (
    BINS,
    BINS_PER_DECADE,
    COARSE,
    ERRORS,
    FINE,
    GMI,
    GROUP_FIELDS,
    GROUPS,
    MAX_GROUPS,
    METRICS,
    SE,
    SE_BINS,
    SE_BINS_PER_OCTAVE,
    SE_LEAST,
    SE_PLACES,
    Counted,
    Metric,
    Sizes,
    real_sums,
    tally_layout,
    tally_length,
)
from .modulations import BITS_PER_SYMBOL, bits_per_symbol, modulation_name
from .networks import (
    ALLOCATION,
    ASSIGNMENTS,
    CODES,
    CSI_MODELS,
    NOISE_KEYS,
    POWER_CONTROLS,
    SCHEMES,
    SOURCES,
    UNSERVED,
    Choice,
    Source,
    csi_row,
    serving_row,
)
from .options import OF_SIMULATIONS, OPTIONS, READINGS, Option, checked_option
from .schedules import layer_count, members_of
from .stages import STAGES, Stage
from .traits import TRAITS, Part, why_unmet
from .views import VIEWS
