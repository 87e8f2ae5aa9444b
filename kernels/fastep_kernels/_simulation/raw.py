"""Recording a link as it is before any whitening, with all that is known of its drop."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .drop_arrays import DropStatistics, at_all_links, places_of
from .python_calls import PythonCaller, call_python
from .spec import Spec
from .wiring import Wiring

Array = NDArray[Any]


class Raw(NamedTuple):
    """Each array starts with the axis of the realizations. The thermal noise has `noise_var`."""

    y_raw: Array  # (S, L, N)
    h_true: Array  # (F, L, N, K) for F fades
    h_hat: Array
    error_cov: Array  # (L, K, N, N)
    covariance: Array
    pilot_of_user: Array  # (K,)
    ap_positions: Array  # (L, 2), or NaN
    user_positions: Array
    noise_var: Array  # as the first detector is told it: 1 where its signals are whitened
    served: Array  # (L, K)
    gain_db: Array  # (L, K), over the noise


def new_raw(spec: Spec, count: int) -> Raw:
    """Memory for so many realizations."""
    kind = np.result_type(spec.real, np.complex64)
    channel = (count, spec.fades, spec.aps, spec.antennas, spec.users)
    links = (count, spec.aps, spec.users)
    matrices = (*links, spec.antennas, spec.antennas)
    return Raw(
        y_raw=np.empty((count, spec.symbols, spec.aps, spec.antennas), kind),
        h_true=np.empty(channel, kind),
        h_hat=np.empty(channel, kind),
        error_cov=np.empty(matrices, kind),
        covariance=np.empty(matrices, kind),
        pilot_of_user=np.empty((count, spec.users), np.int64),
        ap_positions=np.full((count, spec.aps, 2), np.nan),
        user_positions=np.full((count, spec.users, 2), np.nan),
        noise_var=np.empty(count),
        served=np.empty(links, bool),
        gain_db=np.empty(links),
    )


class RawRecorder:
    """It copies each symbol's tile out of the loop's memory, once it has been given `raw`."""

    def __init__(self, wiring: Wiring) -> None:
        self._spec = wiring.spec
        self._frame = wiring.frame
        self._transmitter = wiring.transmitter
        self._statistics = wiring.statistics
        self._shown = wiring.runs[0].shown
        self.raw: Raw | None = None
        self.origin = 0  #: the first realization of `raw`

    def _by_lane(self, tile: Array) -> Array:
        """A complex tile's filled lanes, as (lanes, rows, columns)."""
        lanes = tile[..., : self._frame.filled]
        return np.moveaxis(lanes[..., 0, :] + 1j * lanes[..., 1, :], -1, 0)

    def _channels(self, tile: Array) -> Array:
        """(lanes, L, N, K)."""
        by_link = np.moveaxis(self._by_lane(tile), 0, -1)
        return at_all_links(self._frame, by_link).transpose(3, 0, 2, 1)

    def _record_drop(self, raw: Raw, rows: slice, noise_var: float) -> None:
        known = DropStatistics(self._statistics)
        raw.noise_var[rows] = noise_var
        raw.error_cov[rows] = noise_var * known.error_cov
        raw.covariance[rows] = noise_var * known.covariance
        raw.pilot_of_user[rows] = known.pilot_of_user
        raw.served[rows] = known.served
        raw.gain_db[rows] = known.gain_db
        if places := places_of(self._frame.drop, self._spec):
            raw.ap_positions[rows], raw.user_positions[rows] = places

    def __call__(self, symbol: int) -> None:
        frame = self._frame
        raw = self.raw
        if raw is None:
            return
        rows = slice(frame.first - self.origin, frame.first - self.origin + frame.filled)
        thermal_var = float(frame.noise_var[frame.point, 0])
        noise_var = thermal_var if self._shown.white else 1.0
        scale = math.sqrt(noise_var / thermal_var)
        noise = math.sqrt(thermal_var) * self._by_lane(self._transmitter.noise)
        y = self._by_lane(self._transmitter.signal) + noise
        raw.y_raw[rows, symbol] = scale * y.reshape(-1, frame.aps, frame.antennas)
        if symbol < frame.fades:  # the first of its fade
            raw.h_true[rows, frame.fade] = scale * self._channels(frame.h)
            raw.h_hat[rows, frame.fade] = scale * self._channels(frame.h_hat)
        if symbol == 0:
            self._record_drop(raw, rows, noise_var)


def add_raw_recorder(wiring: Wiring) -> RawRecorder:
    """Attach a recorder, and ask for the estimates and errors of all links."""
    recorder = RawRecorder(wiring)
    caller = PythonCaller(recorder)
    wiring.view("everything")
    wiring.statistics.keep_errors()
    wiring.python_calls.append(caller)
    wiring.events.on_symbol.add(call_python, caller.call)
    return recorder
