"""Errors and warnings that the command line reports without a traceback."""

import warnings


class InputError(ValueError):
    """A scenario, file, folder or flag that cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A run that could not go on. What its checkpoint holds is intact."""


class Doubt(UserWarning):
    """Something that was carried out as given, but may not be what was meant."""


def warn(message: str) -> None:
    """Tell the user of a doubt."""
    warnings.warn(message, Doubt, stacklevel=2)
