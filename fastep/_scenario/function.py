"""The keys that name a user's code: its `function`, and that function's `options`."""

from __future__ import annotations

import functools
import json
import math
import os
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from .._errors import warn
from .document import MAX_DEPTH, Typed
from .paths import Located
from .values import TRUTH_WORDS, bare, shown, with_plain_minus

IN_MEMORY = "<python>"
#: What fastep passes to each kind of function, and no option may be.
ARGUMENTS = ("y", "h", "noise_var", "served", "gains", "modulation")
COMBINER_ARGUMENTS = ("h_hat", "error_cov", "covariance", "served", "gain_db", "pilot_of_user")
DROP_ARGUMENTS = ("rng", "aps", "antennas", "users")
ALLOCATION_ARGUMENTS = ("rng", "gain_db", "covariance", "pilots", "pilot_of_user", "served")
#: The keys whose values are text, however they look.
TEXT_KEYS = ("path", "variable", "function", "label", "version")


class Function(Located):
    """`FILE.py:name` or `package.module:name`. One given in Python carries its callable."""

    target: Any = None

    @property
    def home(self) -> str:
        return self.rpartition(":")[0]

    @property
    def name(self) -> str:
        return self.rpartition(":")[2]

    @property
    def in_file(self) -> bool:
        return self.home.lower().endswith(".py")


class Hook(NamedTuple):
    """A user's function that has a part in making the drops."""

    name: str  # its section: channel or allocation
    function: Function
    settings: dict[str, Any]  # its options
    version: str | None


def functions_in(value: Any) -> Iterator[Function]:
    """The functions anywhere in plain data."""
    if isinstance(value, Function):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from functions_in(each)


def exact_key(value: Any) -> Hashable:
    """A key by which plain data is equal only if it is the same in every way.

    It tells 1 from True, and two callables of one name from each other.
    """
    return json.dumps(value, sort_keys=True), tuple(id(each.target) for each in functions_in(value))


def to_function(value: Any) -> Function:
    """Read the key `function`. Nothing is imported."""
    if isinstance(value, Function):
        return value
    if isinstance(value, Located):
        return Function.at(value, value.portable)
    if callable(value):
        named = value.func if isinstance(value, functools.partial) else value
        function = Function(f"{IN_MEMORY}:{getattr(named, '__name__', type(named).__name__)}")
        function.target = value
        return function
    function = Function(re.sub(r"\s*::?\s*(?=[^:]*$)", ":", str(value).strip()))
    names = [*function.name.split("."), *([] if function.in_file else function.home.split("."))]
    sound = isinstance(value, str) and all(map(str.isidentifier, names))
    if not (sound or function.home == IN_MEMORY) or re.search("[\0-\x1f]", function):
        raise ValueError(f"expected FILE.py:name or package.module:name, not {shown(value)}")
    return function


def _typed_value(typed: Typed) -> Any:
    """Unquoted YAML text as a number or a truth value, where fastep's own keys would read one."""
    text = with_plain_minus(bare(typed))
    if re.fullmatch(r"[-+]?\d+(_\d+)*", text) and len(text) < 100:
        return int(text)
    if re.fullmatch(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return float(text)
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise ValueError(f'the comma in "{text}" is ambiguous; write 0.5, or quote the text')
    if text == "None":
        warn(f"{typed.place}: None is passed as text; write null for Python's None, or quote it")
    return TRUTH_WORDS.get(text.lower(), str(typed))


def _items(values: list[Any] | tuple[Any, ...]) -> list[Any]:
    """A list's items. YAML reads MATLAB's `[1 2 3]` as one item, which is split here."""
    if len(values) == 1 and isinstance(values[0], Typed) and not values[0].quoted:
        words = values[0].split()
        if len(words) > 1 and all(re.fullmatch(r"[-+\u2212]?\.?\d[-+.\deE]*", w) for w in words):
            return [Typed.of(word, quoted=False) for word in words]
    return list(values)


def plain_data(value: Any, depth: int = 0, *, strict: bool = False) -> Any:
    """Typed values with the types that they seem to have, so that they can be stored.

    `strict` holds within `options`, where keys keep their letter case and callables are refused.
    """
    if depth > MAX_DEPTH:
        raise ValueError(f"nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, Mapping):
        data = {}
        for key, item in value.items():
            name = str(getattr(key, "as_written", "") or key) if strict else str(key)
            is_text = not strict and key in TEXT_KEYS and isinstance(item, Typed)
            is_strict = strict or key == "options"
            data[name] = str(item) if is_text else plain_data(item, depth + 1, strict=is_strict)
        return data
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [plain_data(each, depth + 1, strict=strict) for each in _items(value)]
    if not strict and (callable(value) or isinstance(value, Function)):
        return to_function(value)
    if isinstance(value, Located):
        return value
    if isinstance(value, str):
        value = _typed_value(value) if isinstance(value, Typed) and not value.quoted else str(value)
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if (
        value is None
        or isinstance(value, str | int)
        or (isinstance(value, float) and math.isfinite(value))
    ):
        return value
    raise ValueError(
        f"options are stored, so they hold text, finite numbers, lists and mappings, not "
        f"{type(value).__name__}; bind other values with functools.partial"
    )


def to_options(value: Any, *, passed: tuple[str, ...] = ()) -> dict[str, Any]:
    """Read the key `options`: keyword arguments, as plain data."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a mapping such as {{alpha: 0.5}}, not {shown(value)}")
    options: dict[str, Any] = plain_data(value, strict=True)
    if cause := why_taken(options, passed):
        raise ValueError(cause)
    return options


def why_taken(options: Mapping[str, Any], passed: tuple[str, ...]) -> str | None:
    """Why a function cannot have these options, or None."""
    taken = options.keys() & passed
    return f"{min(taken)} is an argument that fastep passes; choose another name" if taken else None
