"""An item of `detectors`. Its options are those of the catalog."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from fastep_kernels import catalog

from .function import ARGUMENTS, COMBINER_ARGUMENTS, to_function, to_options, why_taken
from .lists import MAX_APS, expand, several
from .section import Misfit, Section
from .style import to_style
from .values import FLAG, bare, count, name, name_in, number, text


def _is_several(typed: Any) -> bool:
    """Whether a value is a list, or MATLAB's way to write one."""
    if isinstance(typed, str):
        return len(expand(typed, MAX_APS)) > 1
    return isinstance(typed, list | tuple | range) or getattr(typed, "ndim", 0) > 0


def _field(key: str, option: catalog.Option) -> tuple[Any, Any]:
    """An option's annotation and field. Its text is read here, and the catalog checks its value."""
    readers: dict[type, Any] = {int: count, float: number, str: name, bool: lambda: FLAG}
    reader = readers[option.kind](*option.allowed).func

    def read(typed: Any) -> Any:
        if option.word and isinstance(typed, str) and typed.strip()[:1].isalpha():
            return catalog.checked_option(key, bare(typed))
        if option.may_be_by_ap and _is_several(typed):
            of_ap: Any = count(0, option.allowed[1]).func
            return catalog.checked_option(key, [of_ap(each) for each in expand(typed, MAX_APS)])
        return catalog.checked_option(key, reader(typed))

    if key in catalog.READINGS:
        annotation = Annotated[tuple[int, ...], several(read, 100)]
        return annotation, Field((option.default,), description=option.meaning)
    return Annotated[Any, BeforeValidator(read)], Field(option.default, description=option.meaning)


class _Named(Section):
    short_key = "type"

    type: Annotated[str, name_in(catalog.DETECTORS)] = Field(
        description="one of [the detectors](#detectors)"
    )
    label: Annotated[str, text(100)] | None = Field(
        None, description="the name in tables and plots; by default the type"
    )
    style: Annotated[Any, BeforeValidator(to_style)] = Field(
        None, description="its [look in plots](plots.md#styles): `color`, `marker` and `line`"
    )
    function: Annotated[Any, BeforeValidator(to_function)] = Field(
        None,
        description="custom, or [a combiner](combiners.md) on Levels 1 to 4: `FILE.py:name`, "
        "relative to the scenario, or `package.module:name`",
    )
    options: Annotated[Any, BeforeValidator(to_options)] = Field(
        None, description="with `function`: its further keyword arguments"
    )
    version: Annotated[str, text(100)] | None = Field(
        None,
        description="with `function`: while this stays the same, changes to it are accepted",
    )


_fields: Any = {key: _field(key, option) for key, option in catalog.OPTIONS.items()}
_WithOptions: Any = create_model("_WithOptions", __base__=_Named, **_fields)


class Detector(_WithOptions):
    """An item of `detectors`: a type's name, or a mapping."""

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...

    def _fill_defaults(self) -> None:
        for key in self.row.options.keys() - self.model_fields_set:
            vars(self)[key] = self.default_of(key)

    def default_of(self, key: str) -> Any:
        if key not in self.row.options:
            return super().default_of(key)
        default = self.row.options[key]
        return (default,) if key in catalog.READINGS else default

    def unused_keys(self) -> dict[str, str]:
        row = self.row
        keys = [key for key in catalog.OPTIONS if key not in row.options]
        keys += [] if row.has_function else ["function", "options", "version"]
        unused = dict.fromkeys(
            keys, f"{self.kind if self.function else self.type} does not use this key"
        )
        if row.rate and not row.has_function:
            unused["function"] += "; a combiner of one's own has the type level1 to level4"
        if row.rate == "local":
            unused["bound"] += ", since Levels 1 to 3 have one bound each"
        if row.in_python:
            unused["iterations"] += "; an option `iterations` of its function can be swept instead"
        return unused

    @model_validator(mode="after")
    def _has_function(self) -> Self:
        if self.row.in_python and self.function is None:
            raise Misfit(["function"], f"{self.type} needs this key, as in mine.py:detect")
        return self

    @model_validator(mode="after")
    def _options_are_free(self) -> Self:
        if not self.options:
            return self
        passed = ARGUMENTS if self.row.in_python else COMBINER_ARGUMENTS
        if cause := why_taken(self.options, passed):
            raise Misfit(["options"], cause)
        if taken := self.options.keys() & self.row.options.keys():
            message = f"{min(taken)} is a key of {self.type}; move it out of options"
            raise Misfit(["options"], message)
        return self

    def __hash__(self) -> int:  # `options` is a dict
        return hash((self.type, self.label, self.function))

    @property
    def name(self) -> str:
        """Its label, or else its type, its function's name, or for a combiner `type:name`."""
        if self.label or not self.function:
            return str(self.label or self.type)
        name = str(self.function.name)
        return name if self.row.in_python else f"{self.type}:{name}"

    @property
    def kind(self) -> str:
        """Its type and its combiner, as a message calls them."""
        if self.function:
            return f"{self.type} with a function" if self.row.has_own_combiner else str(self.type)
        is_usual = catalog.OPTIONS["combiner"].is_default(self.combiner)
        return str(self.type) if is_usual else f"{self.type} with {self.combiner}"

    @property
    def row(self) -> catalog.Detector:
        """Its row of the catalog."""
        return catalog.DETECTORS[self.type].with_options(vars(self))

    @property
    def is_ep(self) -> bool:
        """Whether it iterates."""
        return "iterations" in self.row.options

    @property
    def _built_in(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.row.options if key not in catalog.READINGS}

    @property
    def settings(self) -> dict[str, Any]:
        """The options that all its curves share, with those of its function."""
        return self._built_in | (self.options or {})

    @property
    def kernel_options(self) -> dict[str, Any]:
        """What the kernels are told: none of a function's options, but that there is one."""
        return self._built_in | ({"function": self.function} if self.function else {})
