"""What there is, as plain data: modulations, detectors, sources of channels, and metrics.

The schema, the labels, `detect`'s checks, the costs and the wiring all read these rows. This
package loads without Numba. It is for `fastep`, and not yet a stable interface.

Every row has `since`, the format version that brought it. `traits` explains `traits` and `needs`.
"""

from .._version import VERSION, source_hash
from .detectors import (
    DETECTORS,
    MAX_REESTIMATED,
    OPTIONS,
    READINGS,
    REESTIMATION_NEEDS,
    Detector,
    Option,
    why_not_reestimated,
)
from .metrics import (
    BINS,
    BINS_PER_DECADE,
    CERTAIN,
    COARSE,
    ERRORS,
    FINE,
    GMI,
    MAX_GROUPS,
    METRICS,
    SE,
    SE_BINS,
    SE_BINS_PER_OCTAVE,
    SE_LEAST,
    Counted,
    Metric,
    Sizes,
    real_sums,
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
from .traits import TRAITS, Part, why_unmet
