"""Status codes of the `_into` and C functions. `include/fastep.h` has the same values."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """What an `_into` function returns, as an integer. After an error, outputs are undefined.

    Example:
        >>> fk.Status(3).name
        'SMALL_WORKSPACE'
    """

    OK = 0  #: success
    BAD_SHAPE = 1  #: the arrays' shapes do not fit each other
    BAD_ARGUMENT = 2  #: a negative variance, an option out of range, an output of the wrong type
    SMALL_WORKSPACE = 3  #: `work` is shorter than `workspace_size` gives
    NOT_FINITE = 4  #: NaN or infinity in an input
    NOT_POSITIVE_DEFINITE = 5  #: a matrix that must be positive definite is not
    OVERFLOW = 6  #: the result does not fit the precision


OK, BAD_SHAPE, BAD_ARGUMENT, SMALL_WORKSPACE, NOT_FINITE, NOT_POSITIVE_DEFINITE, OVERFLOW = map(
    int, Status
)
