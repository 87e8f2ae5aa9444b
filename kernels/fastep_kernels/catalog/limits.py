"""Numbers that the kernels and `fastep` must agree on."""

#: The lanes of the widest tile on any CPU. Work that is cut in multiples of it fills every tile.
MAX_LANES = 16
#: The variance of a decision, and of an estimate that comes without one.
CERTAIN = 1e-30
#: The variance of an estimate that carries no information.
UNKNOWN = 1e30
