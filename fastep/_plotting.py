"""Importing matplotlib, whatever the user's environment says."""

import contextlib
import logging
import os
import sys

from ._errors import InputError

logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of an unwritable home

# It refuses to load if MPLBACKEND names a backend that is not installed, as in a notebook's shell.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib as matplotlib
except UnicodeError:
    raise InputError("matplotlib cannot read its matplotlibrc; save that file as UTF-8") from None
finally:
    os.environ.update({"MPLBACKEND": _backend} if _backend else {})
if _backend:
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend

from matplotlib import colors as colors  # noqa: E402
from matplotlib import font_manager as font_manager  # noqa: E402
from matplotlib import ticker as ticker  # noqa: E402
from matplotlib import transforms as transforms  # noqa: E402
from matplotlib.axes import Axes as Axes  # noqa: E402
from matplotlib.figure import Figure as Figure  # noqa: E402
from matplotlib.ft2font import FT2Font as FT2Font  # noqa: E402
from matplotlib.path import Path as Path  # noqa: E402
from matplotlib.textpath import text_to_path as text_to_path  # noqa: E402
