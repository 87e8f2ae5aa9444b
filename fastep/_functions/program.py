"""Loading a user's function, here or on a worker, and knowing which version it is."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import importlib
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from .._errors import InputError
from .._scenario.detector import Detector
from .._scenario.function import IN_MEMORY, Function, Hook
from .._scenario.paths import portable
from .sources import digest, digest_of_callable, source_of, users_modules

_lock = threading.RLock()
#: The users' modules that were loaded, each with its file, the folder searched, and its source.
_imported: dict[str, tuple[str, str, bytes]] = {}


def users_traceback(error: BaseException) -> str:
    """An exception's traceback, from where it leaves this package."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(
        ("fastep._functions", "importlib", "contextlib")
    ):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


@contextlib.contextmanager
def _importing(folder: str) -> Iterator[None]:
    """Search `folder` first, and forget modules that were edited or came from another folder."""
    with _lock:
        if any(
            searched != folder or not os.path.exists(file) or source_of(file) != source
            for file, searched, source in _imported.values()
        ):
            while _imported:
                sys.modules.pop(_imported.popitem()[0], None)
        sys.path[:] = [folder, *(each for each in sys.path if each != folder)]
        importlib.invalidate_caches()
        # Cached bytecode would hide an edit that keeps a file's size within one second.
        before = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            sys.dont_write_bytecode = before


@contextlib.contextmanager
def keeping_working_folder() -> Iterator[str]:
    """Yield the working folder, and return to it at the end if a user's code has left it."""
    try:
        folder = os.getcwd()
    except OSError:  # it has been deleted
        yield ""
        return
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            os.chdir(folder)


@dataclass
class Program:
    """A function as it goes to workers: its file's text, or its name, or the callable itself."""

    function: Function
    folder: str = ""  # searched first for modules
    source: bytes = b""
    code: str = ""  #: the digest of its source; for a file or module, with the files in its options
    #: The text of the user's modules that it imports, by their paths from `folder`.
    modules: dict[str, bytes] = field(default_factory=dict)
    data: dict[str, str] = field(
        default_factory=dict
    )  #: the files in its options, by portable path
    _sources: str = ""  # the digest of its modules, which a worker must find the same
    _loaded: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, owner: Detector | Hook, start_folder: str, known: dict[Any, Program]) -> Program:
        """Import a user's function. A module is looked for in `start_folder` first."""
        function: Function = owner.function
        if function.home == IN_MEMORY:
            if function.target is None:
                raise InputError(f"{owner.name} was given as a Python callable; pass it again")
            return cls(function, code=digest_of_callable(function.target))
        program = cls(
            function, os.path.dirname(function.home) if function.in_file else start_folder
        )
        texts = [each for each in owner.settings.values() if isinstance(each, str)]
        paths = [os.path.join(start_folder, each) for each in texts]
        named = {portable(t): p for t, p in zip(texts, paths, strict=True) if os.path.isfile(p)}
        try:
            program.source = source_of(function.home) if function.in_file else b""
            data = [source_of(each) for each in paths if os.path.isfile(each)]
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
        program = known.setdefault(function, program)
        program.load()
        return dataclasses.replace(
            program, code=digest(program._sources.encode(), *data), data=named
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loaded": None, "modules": {}}

    def _module(self) -> ModuleType:
        if not self.function.in_file:
            return importlib.import_module(self.function.home)
        module = ModuleType(f"fastep_custom_{digest(os.fsencode(self.function.home))}")
        module.__file__ = self.function.home
        sys.modules[module.__name__] = module
        exec(compile(self.source, self.function.home, "exec", dont_inherit=True), vars(module))
        return module

    def _import(self) -> Any:
        function = self.function
        with _importing(self.folder):
            try:
                module = self._module()
            except (Exception, SystemExit) as error:
                raise InputError(
                    f"{function} cannot be imported:\n{users_traceback(error)}"
                ) from error
            files = users_modules(self.source, "" if function.in_file else function.home)
            _imported.update({n: (file, self.folder, source_of(file)) for n, file in files.items()})
            found = digest(self.source, *(_imported[name][2] for name in sorted(files)))
            for name, file in files.items():
                ending = "/__init__.py" if file.endswith("__init__.py") else ".py"
                self.modules[name.replace(".", "/") + ending] = _imported[name][2]
        if found != (self._sources or found):
            raise InputError(
                f"{function}, or a module that it uses, differs from that at the run's start"
            )
        self._sources = found
        try:
            return functools.reduce(getattr, function.name.split("."), module)
        except AttributeError:
            raise InputError(f'{function.home} has no function "{function.name}"') from None

    def load(self) -> Any:
        """The callable."""
        with _lock:
            if self._loaded is None:
                target = self.function.target
                self._loaded = self._import() if target is None else target
        return self._loaded
