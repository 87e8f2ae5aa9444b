"""Making a scenario's drops, as far as Python has a part in them.

The steps follow each other: the channel's model, random pilots, and the user's allocation.
The kernels do whatever no step here has done.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog.streams import IN_PYTHON
from fastep_kernels.drops import DropReader, Supplied, Supplier, toeplitz
from fastep_kernels.simulation import Spec

from .._errors import RunError
from .._functions.call import Dispatch, directly
from .._functions.hooks import bound_hook
from .._functions.program import Program
from .._scenario.needs import features_of
from .._scenario.schema import Scenario
from .checks import TOLERANCE, Fault, checked_allocation, checked_drop
from .three_slope import ThreeSlope

Array = NDArray[Any]
Arrays = dict[str, Array]
_LARGEST_K_FACTOR_DB = 300
#: What a function raises when its stored data have no such drop.
_MISSING = (LookupError, FileNotFoundError)


def needs_python(scenario: Scenario) -> bool:
    """Whether Python has a part in a scenario's drops."""
    is_random = scenario.csi.assignment == "random"
    return scenario.source.is_given or is_random or scenario.allocation is not None


def _levelling_db(gain: Array) -> Array:
    """(K,): what brings each user's mean gain to 1/K, as a sweep over an SNR does."""
    return -10 * np.log10(gain.shape[1] * gain.mean(axis=0))


def _lacks(drop: Arrays, trait: str) -> str | None:
    """What a custom drop has in place of a trait that its row only claims."""
    if trait == "rayleigh" and (drop.get("k_factor_db", np.array(-np.inf)) > -np.inf).any():
        return "a line of sight, but {} needs Rayleigh fading"
    matrices = drop.get("correlation") if trait == "toeplitz" else None
    if matrices is not None and abs(matrices - toeplitz(matrices[:, :, 0])).max() > TOLERANCE:
        return "a correlation that is not Toeplitz, but {} needs Toeplitz ones"
    return None


class DropMaker:
    """One thread at a time may use it. `results` has what the hooks returned last, by name."""

    def __init__(self, scenario: Scenario, spec: Spec, programs: Mapping[str, Program]) -> None:
        self._scenario = scenario
        self._spec = spec
        self.hooks = {
            name: bound_hook(each, programs[name]) for name, each in scenario.hooks.items()
        }
        #: What each call of a hook runs within. It gets the hook's name and its `rng`.
        self.observer: Callable[[str, Any], AbstractContextManager[Any]] | None = None
        self._features = features_of(scenario)
        self.results: dict[str, Arrays] = {}

    @property
    def allocation_depends_on_point(self) -> bool:
        """The covariances are over the noise, and so differ from point to point."""
        return "allocation" in self.hooks and "covariance" in self.hooks["allocation"].named

    def supplier(
        self, dispatch: Dispatch = directly, is_cancelled: Callable[[], bool] = lambda: False
    ) -> Supplier:
        """What the kernels call. Users' functions are called through `dispatch`."""

        def each_of(step: Callable[..., Supplied], *columns: Iterable[Any]) -> list[Supplied]:
            def make_all() -> list[Supplied]:
                drops = []
                for arguments in zip(*columns, strict=False):
                    drops.append(step(*arguments))
                    if is_cancelled():
                        break
                return drops

            return list(dispatch(make_all) if self.hooks else make_all())

        def at_point(numbers: range, drops: list[Supplied], noise: Array) -> list[Supplied]:
            return each_of(functools.partial(self._allocated, noise[0]), numbers, drops)

        if self.allocation_depends_on_point:
            return Supplier(functools.partial(each_of, self._before_allocation), at_point)
        return Supplier(functools.partial(each_of, lambda n: self.make(n, self._spec.noise[0])))

    @functools.cached_property
    def _reader(self) -> DropReader:
        """It shows the drops at full power, as they are handed to it."""
        supplier = Supplier(lambda _: [])
        return DropReader(self._spec._replace(supplier=supplier, power_control="full"))

    @functools.cached_property
    def _three_slope(self) -> ThreeSlope:
        sizes = dict(self._scenario.network)
        return ThreeSlope(
            **sizes, channel=self._scenario.channel, series=self._spec.channel["series"]
        )

    def _rng(self, stream: str, number: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self._scenario.seed, spawn_key=(IN_PYTHON[stream], number))
        return np.random.Generator(np.random.PCG64(seeds))

    def _called(
        self, name: str, number: int, arguments: dict[str, Any], check: Callable[[Any], Arrays]
    ) -> Arrays:
        hook = self.hooks[name]
        rng = self._rng(name, number) if "rng" in hook.named else None
        arguments = arguments | {"rng": lambda: rng, "drop_index": lambda: number}
        try:
            with self.observer(name, rng) if self.observer else contextlib.nullcontext():
                result = hook(arguments, f" in drop {number}")
            self.results[name] = check(result)
        except Fault as fault:
            raise RunError(f"{hook.title}, in drop {number}, returned {fault}") from None
        except RunError as error:
            if not (
                number and "drop_index" in hook.named and isinstance(error.__cause__, _MISSING)
            ):
                raise
            budget = number * self._spec.unit
            cure = f"If its data hold {number} drops, stop at {budget:,} realizations"
            raise RunError(f"{error}\n{cure}") from error.__cause__
        return self.results[name]

    def _checked_drop(self, result: Any) -> Arrays:
        drop = checked_drop(result, **dict(self._scenario.network))
        for feature in self._features:
            for trait in feature.needs:
                if lack := _lacks(drop, trait):
                    raise Fault(lack.format(feature.name))
        return drop

    def _channel(self, number: int) -> Supplied:
        spec = self._spec
        if not spec.source.is_given:
            return Supplied()
        sizes = dict(self._scenario.network)
        if "channel" in self.hooks:
            arguments: dict[str, Any] = {
                key: functools.partial(int, each) for key, each in sizes.items()
            }
            drop = self._called("channel", number, arguments, self._checked_drop)
        else:
            drop = self._three_slope.drop(self._rng("channel", number))
        supplied = Supplied(10 ** (drop["gain_db"] / 10), drop.get("correlation"))
        if "steering" in drop:
            k_factor = 10 ** (np.minimum(drop["k_factor_db"], _LARGEST_K_FACTOR_DB) / 10)
            supplied = supplied._replace(k_factor=k_factor, steering=drop["steering"])
        if "ap_positions" in drop:
            supplied = supplied._replace(places=(drop["ap_positions"], drop["user_positions"]))
        return supplied

    def _with_pilots(self, supplied: Supplied, pilot_of_user: Array) -> Supplied:
        """The kernels keep at most K pilots, so with more the unused ones are left out."""
        if pilot_of_user.max() >= self._spec.pilots:
            pilot_of_user = np.unique(pilot_of_user, return_inverse=True)[1]
        return supplied._replace(pilot=pilot_of_user)

    def _allocated(self, noise_var: float, number: int, supplied: Supplied) -> Supplied:
        """The drop after the user's allocation."""
        scenario = self._scenario
        reader = self._reader
        reader.enter(number, supplied)
        pilots = scenario.pilots or scenario.network.users
        chosen_here = self._pilots(number)
        pilot_of_user = reader.pilot() if chosen_here is None else chosen_here
        with np.errstate(divide="ignore"):
            gain_db = 10 * np.log10(reader.gain())
            levelling_db = 0 if scenario.sweep.is_physical else _levelling_db(reader.gain())
        arguments = {
            "gain_db": lambda: gain_db + levelling_db,
            "covariance": lambda: reader.covariance() / noise_var,
            "pilots": lambda: pilots,
            "pilot_of_user": pilot_of_user.copy,
            "served": reader.served,
        }

        def check(result: Any) -> Arrays:
            chosen = checked_allocation(result, gain_db, pilots)
            if "data_power" in chosen and scenario.power.control != "full":
                raise Fault("data_power, which power.control would overrule; keep one of them")
            moves_pilots = (chosen.get("pilot_of_user", pilot_of_user) != pilot_of_user).any()
            if moves_pilots and not scenario.pilots:
                raise Fault("pilot_of_user, but only estimated CSI and dcc have pilots")
            return chosen

        chosen = self._called("allocation", number, arguments, check)
        if (chosen.get("pilot_of_user", pilot_of_user) != pilot_of_user).any():
            supplied = self._with_pilots(supplied, chosen["pilot_of_user"])
        served = chosen.get("served", supplied.served)
        return supplied._replace(served=served, share=chosen.get("data_power"))

    def _pilots(self, number: int) -> Array | None:
        """Each user's pilot, unless the kernels choose them."""
        scenario = self._scenario
        if scenario.csi.assignment == "random":
            uniform = self._rng("pilots", number).random(scenario.network.users)
            return (uniform * (scenario.pilots or 0)).astype(np.int64)
        return np.array(scenario.csi.pilot_of_user) if scenario.csi.pilot_of_user else None

    def _before_allocation(self, number: int) -> Supplied:
        """All of a drop that does not depend on the point."""
        supplied = self._channel(number)
        if self._scenario.csi.assignment == "random":
            supplied = self._with_pilots(supplied, np.asarray(self._pilots(number)))
        return supplied

    def make(self, number: int, noise: Array) -> Supplied:
        """A drop, for the point with this row of the spec's `noise`."""
        supplied = self._before_allocation(number)
        return (
            self._allocated(noise[0], number, supplied) if self._scenario.allocation else supplied
        )
