"""A scenario that sweeps further keys, or lists cases: each combination is an ordinary scenario."""

from __future__ import annotations

from typing import Any, NamedTuple

from pydantic import PrivateAttr

from .._names import printable
from .paths import portable
from .schema import Scenario


class Combination(NamedTuple):
    """One ordinary scenario of a sweep. The scenario identifies it; the rest is for people."""

    scenario: Scenario
    columns: dict[str, Any]  # in the table: each swept key's value, and `case`
    settings: dict[str, Any]  # the swept values, and all that the case sets, by dotted key
    style: dict[str, str] = {}  # noqa: RUF012  # of its case, in plots

    @property
    def title(self) -> str:
        return ", ".join(f"{key} = {shown_value(value)}" for key, value in self.columns.items())


def shown_value(value: Any) -> str:
    """A key's value, briefly."""
    return f"{value:.10g}" if isinstance(value, float) else printable(str(portable(value)))


class ParameterSweep(Scenario):
    """A scenario with several combinations. Its attributes are those of the first."""

    _keys: dict[str, Any] = PrivateAttr()
    _combinations: list[Combination] = PrivateAttr()

    @classmethod
    def of(cls, keys: dict[str, Any], combinations: list[Combination]) -> ParameterSweep:
        """The sweep with these combinations, which `keys` describe as plain data."""
        sweep = cls.model_construct(**dict(combinations[0].scenario))
        sweep._keys = keys
        sweep._combinations = combinations
        return sweep

    def resolved(self) -> dict[str, Any]:
        return dict(self._keys)


def combinations_of(scenario: Scenario) -> list[Combination]:
    """The ordinary scenarios that make up any scenario."""
    if isinstance(scenario, ParameterSweep):
        return scenario._combinations
    return [Combination(scenario, {}, {})]
