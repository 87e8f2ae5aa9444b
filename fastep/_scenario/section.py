"""The base of every schema class, and turning its errors into messages with a line."""

from __future__ import annotations

import re
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .._errors import InputError
from .document import KeyPath, Node
from .hints import suggestion
from .values import shown

Model = TypeVar("Model", bound="Section")
#: The keys whose one value is a list, so that a fault within it is no reason to sweep them.
_TAKE_LISTS = ("ap_positions", "user_positions", "gain_db", "offsets_db", "pilot_of_user", "groups")


class Misfit(ValueError):
    """A problem found by comparing keys. `path` leads from the section to the key to change."""

    def __init__(self, path: KeyPath, message: str) -> None:
        super().__init__(message)
        self.path = tuple(path)


class Idle(Misfit):
    """A key that has no effect beside the others. A sweep leaves it out of such a combination."""


class IdleKeysError(InputError):
    """A document's problems, among which are idle keys. `reasons` has those, by their paths."""

    def __init__(self, message: str, reasons: dict[tuple[str, ...], str] | None = None) -> None:
        super().__init__(message)
        self.reasons = reasons or {}


class Section(BaseModel):
    """A frozen mapping with known keys."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    #: The key that a lone name stands for, as in `channel: iid`.
    short_key: ClassVar[str | None] = None

    @classmethod
    def reshaped(cls, data: dict[str, Any]) -> dict[str, Any]:
        """A chance to accept other spellings of the whole section."""
        return data

    @classmethod
    def read_kind(cls, typed: Any) -> Any:
        """The standard form of the value of `short_key`, which decides what other keys mean."""
        return cls.model_fields[str(cls.short_key)].metadata[0].func(typed)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return data if isinstance(data, cls) else cls.given_keys(data)

    @classmethod
    def given_keys(cls, data: Any) -> dict[str, Any]:
        """A section in any of its forms as a mapping of known keys. Their values are not read."""
        if cls.short_key and (isinstance(data, str) or type(data) is int):
            data = {"": data}
        if not isinstance(data, dict):
            raise ValueError(
                f"expected a mapping of {', '.join(cls.model_fields)}, not {shown(data)}"
            )
        given = cls.reshaped(dict(data))
        if cls.short_key and "" in given:
            given = {cls.short_key: given.pop("")} | given
        for key in given:
            if key not in cls.model_fields:
                raise Misfit([key], f"unknown key; {suggestion(str(key), cls.model_fields)}")
        return {key: value for key, value in given.items() if value is not None}

    def unused_keys(self) -> dict[str, str]:
        """The keys that have no meaning with this section's other values, each with the reason."""
        return {}

    def _fill_defaults(self) -> None:
        """A chance to set the defaults that depend on other keys."""

    @model_validator(mode="after")
    def _no_unused_keys(self: Model) -> Model:
        self._fill_defaults()
        for key, reason in self.unused_keys().items():
            if key in self.model_fields_set:
                raise Idle([key], f"{reason}; remove it")
        return self

    def default_of(self, key: str) -> Any:
        """The value that a key has here if it is not given."""
        return type(self).model_fields[key].default

    def resolved(self) -> dict[str, Any]:
        """Every key that is in effect, with its value, as plain data that loads again."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(each) for each in value]
            return value.resolved() if isinstance(value, Section) else value

        unused = self.unused_keys()
        return {key: plain(value) for key, value in self if key not in unused and value is not None}


def dotted(path: KeyPath) -> str:
    """A key path as `detectors[1].damping`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(
        "."
    )


def _sweep_hint(path: KeyPath, value: Any, message: str) -> str:
    """What to add to the message for several values where one belongs."""
    is_range = isinstance(value, str) and re.fullmatch(r"[-\d.]+(:[-\d.]+){1,2}", value)
    wanted_one = message.startswith(("expected a number", "a list is not known", "expected true"))
    if path[-1:] and path[-1] in _TAKE_LISTS:
        return ""
    if not (wanted_one and (is_range or isinstance(value, list))):
        return ""
    values = value if is_range else f"[{', '.join(map(str, value[:6]))}]"
    return f"; to try each, write sweep: {{{'.'.join(map(str, path))}: {values}}}"


def validate(
    model: type[Model], data: Any, root: Node, *, lists_can_be_swept: bool = False
) -> Model:
    """Build a section, or raise an error with a line for each of the first problems."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        lines = []
        idle = {}
        for error in failure.errors()[:10]:
            cause = error.get("ctx", {}).get("error")
            path = (*error["loc"], *getattr(cause, "path", ()))
            message = (
                "this key is required" if error["type"] == "missing" else cause or error["msg"]
            )
            if isinstance(cause, Idle):
                idle[tuple(map(str, path))] = str(cause)
            if lists_can_be_swept and path[:1] != ("sweep",):
                message = f"{message}{_sweep_hint(path, error['input'], str(message))}"
            lines.append(": ".join(filter(None, (root.place_of(path), dotted(path), str(message)))))
        text = "\n".join(lines)
        raise (IdleKeysError(text, idle) if idle else InputError(text)) from None
