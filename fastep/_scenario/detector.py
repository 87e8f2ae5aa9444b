"""An item of `detectors`. Its options are those of the catalog."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, create_model, model_validator

from fastep_kernels import catalog

from .function import to_function, to_options
from .lists import several
from .section import Misfit, Section, setting
from .values import FLAG, count, name, name_in, number, text


def _field(key: str, option: catalog.Option) -> tuple[Any, Any]:
    """An option's annotation and field."""
    readers: dict[type, Any] = {int: count, float: number, str: name, bool: lambda: FLAG}
    kind = type(option.default)
    reader = readers[kind](*option.allowed)
    default = (option.default,) if key in catalog.READINGS else option.default
    field = setting(default, since=option.since, description=option.meaning)
    if key in catalog.READINGS:
        return Annotated[tuple[int, ...], several(reader.func, 100)], field
    return Annotated[kind, reader], field


class _Named(Section):
    short_key = "type"
    value_versions: ClassVar = {
        "type": catalog.DETECTORS,
        "variance": {"per_user": 1, "scalar": 1},
        "combiner": {"mmse": 2, "mr": 2},
    }

    type: Annotated[str, name_in(catalog.DETECTORS)] = setting(
        since=1, description="one of [the detectors](#detectors)"
    )
    label: Annotated[str, text(100)] | None = setting(
        None, since=1, description="the name in tables and plots; by default the type"
    )
    function: Annotated[Any, BeforeValidator(to_function)] = setting(
        None,
        since=2,
        description="custom: `FILE.py:name`, relative to the scenario, or `package.module:name`",
    )
    options: Annotated[Any, BeforeValidator(to_options)] = setting(
        None, since=2, description="custom: further keyword arguments of the function"
    )
    version: Annotated[str, text(100)] | None = setting(
        None,
        since=2,
        description="custom: while this stays the same, changes to the source are accepted",
    )


_fields: Any = {key: _field(key, option) for key, option in catalog.OPTIONS.items()}
_WithOptions: Any = create_model("_WithOptions", __base__=_Named, **_fields)


class Detector(_WithOptions):
    """An item of `detectors`: a type's name, or a mapping."""

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...

    def _fill_defaults(self) -> None:
        for key, default in self.row.options.items():
            if key not in self.model_fields_set:
                vars(self)[key] = (default,) if key in catalog.READINGS else default

    def resolved(self) -> dict[str, Any]:
        """Options from after format version 1 are left out while they change nothing."""
        keys: dict[str, Any] = super().resolved()
        if self.rounds == (1,):
            keys.pop("rounds", None)
        newer = [k for k in self.row.options if catalog.OPTIONS[k].since == 2 and k != "rounds"]
        are_idle = not self.row.is_bounded and all(
            getattr(self, k) == self.row.options[k] == catalog.OPTIONS[k].default for k in newer
        )
        return {key: value for key, value in keys.items() if not (are_idle and key in newer)}

    def unused_keys(self) -> dict[str, str]:
        keys = [key for key in catalog.OPTIONS if key not in self.row.options]
        keys += [] if self.row.in_python else ["function", "options", "version"]
        return dict.fromkeys(keys, f"{self.type} does not use this key")

    @model_validator(mode="after")
    def _has_function(self) -> Self:
        if self.row.in_python and self.function is None:
            raise Misfit(["function"], f"{self.type} needs this key, as in mine.py:detect")
        return self

    def __hash__(self) -> int:  # `options` is a dict
        return hash((self.type, self.label, self.function))

    @property
    def name(self) -> str:
        """Its label, or else its type or its function's name."""
        return str(self.label or (self.function.name if self.function else self.type))

    @property
    def row(self) -> catalog.Detector:
        """Its row of the catalog."""
        return catalog.DETECTORS[self.type].in_rounds(self.rounds, self.reestimate)

    @property
    def is_ep(self) -> bool:
        """Whether it iterates."""
        return "iterations" in self.row.options

    @property
    def settings(self) -> dict[str, Any]:
        """The options that all its curves share."""
        built_in = {
            key: getattr(self, key) for key in self.row.options if key not in catalog.READINGS
        }
        return built_in | (self.options or {})
