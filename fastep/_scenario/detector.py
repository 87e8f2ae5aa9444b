"""An item of `detectors`. Its options are those of the catalog."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, create_model

from fastep_kernels import catalog

from .lists import several
from .section import Section
from .values import count, name, number, text


def _field(key: str, option: catalog.Option) -> tuple[Any, Any]:
    readers: dict[type, Any] = {int: count, float: number, str: name}
    kind, reader = type(option.default), readers[type(option.default)](*option.allowed)
    if key == "iterations":  # a list, with a curve for each
        return Annotated[tuple[int, ...], several(reader.func, 100)], Field(
            (option.default,), description=option.meaning
        )
    return Annotated[kind, reader], Field(option.default, description=option.meaning)


class _Named(Section):
    short_key = "type"

    type: Annotated[str, name(*catalog.DETECTORS)] = Field(
        description=", ".join(f"`{each}`" for each in catalog.DETECTORS)
    )
    label: Annotated[str, text(100)] | None = Field(
        None, description="the name in tables and plots; by default the type"
    )


_fields: Any = {key: _field(key, option) for key, option in catalog.OPTIONS.items()}
_WithOptions: Any = create_model("_WithOptions", __base__=_Named, **_fields)


class Detector(_WithOptions):
    """An item of `detectors`: a type's name, or a mapping."""

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...

    def unused_keys(self) -> dict[str, str]:
        keys = [key for key in catalog.OPTIONS if key not in self.row.options]
        return dict.fromkeys(keys, f"{self.type} does not use this key")

    @property
    def row(self) -> catalog.Detector:
        """Its row of the catalog."""
        return catalog.DETECTORS[self.type]

    @property
    def is_ep(self) -> bool:
        """Whether it iterates."""
        return "iterations" in self.row.options

    @property
    def settings(self) -> dict[str, Any]:
        """The options that all its curves share."""
        return {key: getattr(self, key) for key in self.row.options if key != "iterations"}
