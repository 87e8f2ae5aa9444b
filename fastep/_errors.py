"""Errors and warnings that the command line reports without a traceback."""

import warnings


class InputError(ValueError):
    """A scenario, file, folder or flag that cannot be used. The message names the cause.

    Example:
        >>> try:
        ...     fastep.load_scenario("s.yaml", {"network.antenas": 4})
        ... except fastep.InputError as error:
        ...     print(str(error).split(";")[-1].strip())
        did you mean "antennas"?
    """


class RunError(RuntimeError):
    """A run that could not go on. What its checkpoint holds is intact.

    Example:
        >>> def broken(y, h, noise_var):
        ...     raise ZeroDivisionError
        >>> try:
        ...     fastep.simulate(fastep.load_scenario("s.yaml", {"detectors": [broken]}))
        ... except fastep.RunError as error:
        ...     print("ZeroDivisionError" in str(error))
        True
    """


class FastepWarning(UserWarning):
    """Something that was carried out as given, but may not be what was meant."""


def warn(message: str) -> None:
    """Warn the user."""
    warnings.warn(message, FastepWarning, stacklevel=2)
