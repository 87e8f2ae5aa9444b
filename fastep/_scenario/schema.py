"""A whole scenario."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from .keys import Keys
from .rules import check


class Scenario(Keys):
    """A validated, frozen scenario. `load_scenario` makes one; its attributes are the YAML keys."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check(self)
        return self
