"""Giving a user's function its arguments. Every kind of function is called in this way."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._errors import InputError, RunError
from .._scenario.function import ALLOCATION_ARGUMENTS, ARGUMENTS, COMBINER_ARGUMENTS, DROP_ARGUMENTS
from .program import users_traceback

_PLAIN = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
#: What a parameter's name, in lower case, shows it to be meant for. Papers disagree on L, M and N.
_MEANINGS = {
    "rng": r"rng|generator|random_state",
    "antennas": r".*antennas?(_?per_?ap|_count)?|(n|num|nb)?_?ants?(_?per_?ap)?",
    "aps": r"(n|num|nb|no|number_of)?_?(aps?|access_?points?)(_count)?",
    "users": r"k|(n|num|nb|no|number_of)?_?(user|terminal|device|ue)s?(_count)?",
}


class Interface(NamedTuple):
    """The arguments that fastep has for one kind of function. It gets those that it names."""

    arguments: tuple[str, ...]
    by_position: int = 0  #: How many of the first it may take under any names.
    are_required: bool = False  #: Whether it must take those.


DETECTOR = Interface((*ARGUMENTS, "link_snr"), by_position=3, are_required=True)
COMBINER = Interface(COMBINER_ARGUMENTS, by_position=1)
HOOKS = {
    "channel": Interface((*DROP_ARGUMENTS, "drop_index"), by_position=4),
    "allocation": Interface((*ALLOCATION_ARGUMENTS, "drop_index")),
}


def _meaning(name: str, interface: Interface) -> str | None:
    """The argument that a parameter's name stands for, if it shows that."""
    for argument in interface.arguments:
        if re.fullmatch(_MEANINGS.get(argument, argument), name.lower()):
            return argument
    return None


def _why_unbound(signature: inspect.Signature, by_position: int, names: list[str]) -> str | None:
    try:
        signature.bind(*range(by_position), **dict.fromkeys(names))
    except TypeError as error:
        return str(error)
    return None


def _why_misplaced(parameters: list[inspect.Parameter], interface: Interface) -> str | None:
    """Why passing by position would give a parameter a value that was meant for another."""
    in_order = interface.arguments[: interface.by_position]
    uses_our_names = any(each.name in in_order[1:] for each in parameters)
    for parameter, argument in zip(parameters, in_order, strict=False):
        meaning = _meaning(parameter.name, interface)
        is_option = parameter.default is not parameter.empty
        is_option |= uses_our_names and argument == in_order[-1] and len(parameter.name) > 2
        if meaning != argument and (meaning or (is_option and not interface.are_required)):
            return f"by position, its parameter {parameter.name} would get {argument}"
    return None


class BoundFunction:
    """A user's function with its options. `named` lists the arguments that it gets from fastep."""

    def __init__(
        self, title: str, function: Any, interface: Interface, options: Mapping[str, Any]
    ) -> None:
        self.title = title
        self.function = function
        self.doubts: list[str] = []  #: of how it is called, each as the rest of a sentence
        self._options = options
        self._by_position = interface.arguments[: interface.by_position]
        self._by_name: list[str] = []
        if not callable(function):
            raise InputError(f"{title} is a {type(function).__name__}, not a function")
        try:
            signature = inspect.signature(getattr(function, "forward", function))
        except (TypeError, ValueError):  # compiled code need not have one
            if not interface.are_required:
                raise InputError(f"{title} has no signature; wrap it in a function") from None
        else:
            self._bind(signature, interface)
        self.named = [*self._by_position, *self._by_name]

    def _bind(self, signature: inspect.Signature, interface: Interface) -> None:
        # What the user has given a value keeps it.
        taken = {*self._options}
        if isinstance(self.function, functools.partial):
            taken |= self.function.keywords.keys() & {"drop_index", "link_snr"}
            for name in self.function.keywords.keys() & {*interface.arguments} - taken:
                self.doubts.append(f"has {name} bound by functools.partial, but fastep sets that")
        named = [
            each for each in interface.arguments if each in signature.parameters.keys() - taken
        ]
        problem = _why_unbound(signature, 0, [*named, *self._options])
        missing = [each for each in self._by_position if each not in named]
        if not (problem or (interface.are_required and missing)):
            self._by_position = ()
            self._by_name = named
            return
        self._by_name = [each for each in named if each not in self._by_position]
        plain = [each for each in signature.parameters.values() if each.kind in _PLAIN]
        plain = plain[: interface.by_position]
        unbound = _why_unbound(signature, interface.by_position, [*self._by_name, *self._options])
        if cause := (problem or unbound) if unbound else _why_misplaced(plain, interface):
            causes = dict.fromkeys(
                filter(None, [None if interface.are_required else problem, cause])
            )
            cause = unbound if unbound and interface.are_required else ", and ".join(causes)
            offered = ", ".join([*interface.arguments, *self._options])
            raise InputError(
                f"{self.title} cannot be called: {cause}. It can get {offered}, by these names"
            )
        words = [
            (each.name, argument)
            for each, argument in list(zip(plain, self._by_position, strict=False))[1:]
            if len(each.name) > 3 and not _meaning(each.name, interface)
        ]
        if len(words) == 1 and not interface.are_required:
            self.doubts.append(
                "gets {1} by position in its parameter {0}. If that is an option, give it a value; "
                "if not, call it {1}".format(*words[0])
            )

    def __call__(self, arguments: Mapping[str, Callable[[], Any]], where: str = "") -> Any:
        """Its result. Only the arguments that it takes are made."""
        by_position = [arguments[each]() for each in self._by_position]
        by_name = {each: arguments[each]() for each in self._by_name}
        try:
            return self.function(*by_position, **by_name, **self._options)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.title} failed{where}:\n{users_traceback(error)}") from error
