"""What every plot shares: its look, and how it is saved."""

from __future__ import annotations

import contextlib
import io
import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._files import write_atomically

logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of an unwritable home

import matplotlib  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter  # noqa: E402

FORMATS = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which colour-blind readers can tell apart, and two dark colours more.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #999999 #882255 #666600"
# Open markers, so that curves which coincide all stay visible.
_MARKERS = "os^Dx+<>p*h"
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))  # dots are for the theory
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: Any = {
    "font.size": 9,
    "legend.fontsize": 8,
    "axes.grid": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 5.5,
    "lines.markerfacecolor": "none",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # labels are text, even with a $ in them
    "text.usetex": False,
}
_WIDTH, _HEIGHT, _LEFT, _ROW = 5.0, 3.6, 0.68, 0.175  # inches


def look(index: int, run: int = 0) -> dict[str, Any]:
    """The colour and marker of a curve, and the dashes of its run."""
    colours = _COLOURS.split()
    colour, marker = colours[index % len(colours)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "linestyle": _DASHES[run % len(_DASHES)]}


def log_axis(axis: Any, values: list[float]) -> tuple[float, float]:
    """Give a logarithmic axis whole decades around `values`, and return its limits."""
    high = min(0, math.floor(math.log10(max(values, default=0.5))) + 1)
    low = min(high - 1, math.floor(math.log10(min(values, default=1e-3) * 0.999)))
    axis.set_major_locator(LogLocator(numticks=12))
    axis.set_major_formatter(
        FuncFormatter(lambda v, _: "10" + str(round(math.log10(v))).translate(_SUPERSCRIPTS))
    )
    axis.set_minor_formatter(NullFormatter())
    return 10.0**low, 10.0**high


@contextlib.contextmanager
def figure(paths: list[Path], labels: list[str]) -> Iterator[tuple[Any, list[Any]]]:
    """Axes and a list for one legend handle per label. The legend goes below, clear of the data."""
    longest = max(map(len, labels), default=1)
    columns = max(1, min(3, int((_WIDTH - 0.3) / (0.55 + 0.062 * longest))))
    below = 0.55 + _ROW * math.ceil(len(labels) / columns) + 0.1
    width, height = max(_WIDTH, 0.8 + 0.066 * longest), _HEIGHT - 0.55 + below
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        page, handles = Figure((width, height)), list[Any]()
        axes = page.add_axes(
            (_LEFT / width, below / height, 1 - (_LEFT + 0.2) / width, 1 - (below + 0.25) / height)
        )
        yield axes, handles
        if handles:
            # Named afterwards, since matplotlib hides a label that starts with an underscore.
            legend = page.legend(
                handles, ["-"] * len(handles), loc="lower center", ncols=columns, frameon=False
            )
            for entry, label in zip(legend.get_texts(), labels, strict=True):
                entry.set_text(label)
        for path in paths:
            content = io.BytesIO()
            page.savefig(content, format=path.suffix[1:].lower(), dpi=200)
            write_atomically(path, content.getvalue())
