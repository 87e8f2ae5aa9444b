"""What `detect` returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._steps.modem import qam_decide, qam_llr, qam_map, qam_moments


class Detection:
    """Each user's symbol as seen through Gaussian noise, and what follows from that.

    Attributes other than `estimate` and `estimate_var` are computed when first used.

    Example:
        >>> h = np.array([[[1, 0.5]], [[0.2j, 1]]])  # two APs of one antenna, and two users
        >>> y = h @ fk.qam_map([[0, 1], [1, 1]], "qpsk")
        >>> out = fastep.detect(y, h, noise_var=0.01)
        >>> out.estimate.shape, out.llr.shape
        ((2,), (2, 2))
    """

    def __init__(
        self,
        estimate: NDArray[Any],
        estimate_var: NDArray[Any],
        modulation: str,
        prior_llr: NDArray[Any] | None,
        demapping: str,
        soft: bool = True,
        passes: NDArray[Any] | int = 1,
    ) -> None:
        self.estimate = estimate  #: (..., K) the unbiased estimate r
        self.estimate_var = estimate_var  #: (..., K) its variance 1/P; 1e30 if nothing is known
        self._seen = (estimate, estimate_var, modulation, prior_llr)
        self._demapping = demapping
        self._soft = soft
        self._passes = passes

    def __repr__(self) -> str:
        return f"<Detection of {self._seen[2]} symbols, shape {self.estimate.shape}>"

    @property
    def unfinished(self) -> NDArray[np.bool_]:
        """(...) where `ml` ran out of budget, and gives only the best point that it had found."""
        return (self.estimate_var[..., 0] > 1) & (not self._soft)

    @cached_property
    def passes(self) -> NDArray[np.int64]:
        """(...) EP's passes over the APs, with those of restarts. Other methods take 1."""
        return np.broadcast_to(self._passes, self.estimate.shape[:-1]).astype(np.int64)

    @cached_property
    def _posterior(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return qam_moments(*self._seen)

    @property
    def posterior_mean(self) -> NDArray[Any]:
        """(..., K) the symbol's posterior mean."""
        return self._posterior[0]

    @property
    def posterior_var(self) -> NDArray[Any]:
        """(..., K) the symbol's posterior variance."""
        return self._posterior[1]

    @cached_property
    def bits(self) -> NDArray[np.uint8]:
        """(..., K, bits per symbol) the bits of the likeliest symbol."""
        return qam_decide(*self._seen)

    @cached_property
    def symbols(self) -> NDArray[Any]:
        """(..., K) the likeliest symbol."""
        return qam_map(self.bits, self._seen[2], self.estimate.dtype)

    @cached_property
    def llr(self) -> NDArray[Any]:
        """(..., K, bits per symbol) ln P(1)/P(0), less the bit's own prior if one was given."""
        if not self._soft:
            raise ValueError("this method gives hard decisions only; for LLRs use an EP method")
        return qam_llr(*self._seen, demapping=self._demapping)
