"""How kernels are compiled, cached and spread over threads."""

from .. import _numba as _numba
