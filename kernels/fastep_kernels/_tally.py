"""The layout of one curve's counts at one sweep point. This module loads without Numba.

Every field is a whole number held in a float64, so sums are exact (below 2⁵³) in any order: no
split of the work over threads, workers or restarts changes them. Checkpoints store this layout.
"""

from __future__ import annotations

# A *unit* is an independent repetition: a drop, or else a realization. With e bit errors in a
# unit of n realizations:
REALIZATIONS = 0  # Σ n
UNITS = 1
FAILING_UNITS = 2  # those with e > 0
BIT_ERRORS = 3  # Σ e
ERRORS_SQUARED = 4
ERRORS_CUBED = 5
ERRORS_BY_SIZE = 6  # Σ e·n
SIZES_SQUARED = 7
SYMBOL_ERRORS = 8
# Sums of real numbers take two fields: multiples of COARSE, then multiples of FINE.
SQUARED_ERROR = 9
NMSE = 11
NOT_FINITE = 13  # realizations whose estimates overflowed
PER_USER = 14  # K fields of bit errors

COARSE, FINE = 2.0**-12, 2.0**-36

# After those, for drops: a histogram of each user's BER in each drop. Bin 0 counts zeros, and
# bin b > 0 the rates up to 10^((b − BINS + 1)/BINS_PER_DECADE).
BINS_PER_DECADE = 20
BINS = 8 * BINS_PER_DECADE + 2

# Or, for a channel file: (realizations, bit errors) of each group of channels. Channel c is in
# group c mod the number of groups.
MAX_GROUPS = 128
