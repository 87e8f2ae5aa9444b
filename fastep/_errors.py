"""Errors that the command line reports without a traceback."""


class InputError(ValueError):
    """A scenario, file, folder or flag that cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A run that could not go on. What its checkpoint holds is intact."""
