"""A whole scenario."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from .keys import Keys
from .rules import check


class Scenario(Keys):
    """A validated scenario, which cannot be changed. `load_scenario` makes one.

    Its attributes are the keys of the YAML file, with the defaults filled in. If it sweeps further
    keys or has cases, the attributes are those of its first combination.

    Example:
        >>> scenario = fastep.load_scenario("s.yaml")
        >>> scenario.network.users, scenario.sweep.snr_db
        (5, (0.0, 4.0, 8.0))
        >>> fastep.load_scenario(scenario.resolved()) == scenario
        True
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check(self)
        return self
