"""What every plot shares: its look, its size, and how it is saved."""

from __future__ import annotations

import contextlib
import io
import itertools
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._files import write_atomically
from .fonts import embedding, families_for
from .plotting import Figure, font_manager, matplotlib, text_to_path, ticker

FORMATS = (".png", ".pdf", ".svg", ".eps")
# Okabe and Ito's palette, which colour-blind readers can tell apart, and two dark colours more.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #999999 #882255 #666600"
# Open markers, so that curves which coincide all stay visible.
_MARKERS = "os^Dx+<>p*h"
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))  # dots are for the theory
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
}
_INCHES = {"in": 1, '"': 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_HANDLE = 3.9  # the width in a legend's column that is not text, in units of the font's size


class Layout(NamedTuple):
    """Where a plot goes, and at what size. With neither paths nor axes it is a live figure."""

    paths: tuple[Path, ...] = ()
    axes: Any = None
    width: float = 5.0  # inches
    points: float = 9  # the size of the text
    math: bool = False

    @classmethod
    def of(cls, width: str | float | None, math: bool) -> Layout:
        """Read a width such as `3.5in` or `88mm`. A plain number is in inches."""
        if width is None:
            return cls(math=math)
        found = re.fullmatch(
            r'(\d*\.?\d+) ?(in|"|cm|mm|pt|)(?:ch(?:es)?)?', str(width).strip().lower()
        )
        inches = float(found[1]) * _INCHES.get(found[2], 1) if found else 0
        if not 1.5 <= inches <= 20:
            raise InputError(
                f'--width "{width}": expected 1.5in to 20in, as in 3.5in, 88mm or 252pt'
            )
        return cls(width=inches, points=8, math=math)


def look(colour: int, dashes: int | None = None) -> dict[str, Any]:
    """A line's style. Markers and dashes differ too, so that greyscale loses nothing."""
    colours = _COLOURS.split()
    dashes = colour if dashes is None else dashes
    style = {"color": colours[colour % len(colours)], "marker": _MARKERS[colour % len(_MARKERS)]}
    sizes = {"linewidth": 1.1, "markersize": 4.5, "markeredgewidth": 0.9, "markerfacecolor": "none"}
    return style | sizes | {"linestyle": _DASHES[dashes % len(_DASHES)]}


def log_axis(axis: Any, values: list[float], plain_labels: bool) -> tuple[float, float]:
    """Whole decades around `values`, as the limits of a logarithmic axis."""
    high = math.floor(math.log10(max(values, default=0.5) * 0.999)) + 1
    low = min(high - 1, math.floor(math.log10(min(values, default=1e-3) * 0.999)))
    if plain_labels:  # matplotlib's take a tenth of a second to typeset, and have smaller text
        axis.set_major_locator(ticker.LogLocator(numticks=12))
        axis.set_major_formatter(
            lambda v, _: "10" + str(round(math.log10(v))).translate(_SUPERSCRIPTS)
        )
        axis.set_minor_formatter(ticker.NullFormatter())
    return 10.0**low, 10.0**high


def _legend_grid(labels: list[str], layout: Layout, font: Any) -> tuple[list[str], int]:
    """The labels, wrapped if they are wider than the figure, and how many columns fit."""

    def ems(line: str) -> float:
        typeset = layout.math and line.count("$") > 1
        try:
            return float(
                text_to_path.get_text_width_height_descent(line, font, typeset)[0] / layout.points
            )
        except ValueError as error:
            raise InputError(
                f"--math: {line} cannot be typeset: {str(error).splitlines()[-1]}"
            ) from None

    room = layout.width * 72 / layout.points - 0.5
    wrapped = []
    widths = []
    for label in labels:
        lines = [label]
        length = len(label)
        while (
            max(map(ems, lines)) > room - _HANDLE
            and length > 4
            and not (layout.math and "$" in label)
        ):
            length = int(length * 0.9)
            lines = textwrap.wrap(label, length)
        wrapped.append("\n".join(lines))
        widths.append(max(map(ems, lines)) + _HANDLE)
    for columns in (4, 3, 2):
        parts = _split(widths, columns)
        if len(labels) >= columns and sum(map(max, parts)) <= room:
            return wrapped, columns
    return wrapped, 1


def _split(items: list[Any], columns: int) -> list[list[Any]]:
    """As matplotlib fills a legend's columns."""
    size, longer = divmod(len(items), columns)
    edges = [i * size + min(i, longer) for i in range(columns + 1)]
    return [items[a:b] for a, b in itertools.pairwise(edges) if b > a]


def _legend(owner: Any, handles: list[Any], labels: list[str], math: bool, **settings: Any) -> None:
    # Named afterwards, since matplotlib hides a label that starts with an underscore.
    legend = owner.legend(handles, ["-"] * len(handles), **settings)
    for entry, label in zip(legend.get_texts(), labels, strict=True):
        entry.set(text=label, parse_math=math, usetex=False)


def _new_page(size: tuple[float, float], live: bool) -> Any:
    if live:
        with contextlib.suppress(Exception):  # the user's backend may not start here
            from matplotlib import pyplot

            return pyplot.figure(figsize=size)
    return Figure(size)


@contextlib.contextmanager
def figure(layout: Layout, labels: list[str], texts: list[str]) -> Iterator[tuple[Any, list[Any]]]:
    """Axes and a list for one legend handle per label. The legend goes below, clear of the data.

    `texts` are the user's other words in it. The user's own settings of matplotlib play no part.
    """
    handles = list[Any]()
    families = families_for([*labels, *texts])
    if layout.axes is not None:
        yield layout.axes, handles
        legend_font = {"family": [*matplotlib.rcParams["font.family"], *families], "size": "small"}
        _legend(layout.axes, handles, labels, layout.math, prop=legend_font)
        return
    defaults: Any = {
        k: v
        for k, v in matplotlib.rcParamsDefault.items()
        if not k.startswith(("backend", "interactive"))
    }
    text = {"font.family": families, "font.size": layout.points, "text.parse_math": layout.math}
    with (
        matplotlib.rc_context(defaults | _STYLE | text | embedding(families)),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `families_for` has said so
        font = font_manager.FontProperties()
        em = layout.points / 72
        labels, columns = _legend_grid(labels, layout, font)
        lines = [
            sum(1.2 * each.count("\n") + 1.45 for each in part) for part in _split(labels, columns)
        ]
        left = 5.6 * em
        right = 1.3 * em
        top = 0.9 * em
        below = (4.2 + max(lines, default=0)) * em
        width = layout.width
        height = 0.62 * layout.width + below
        page = _new_page((width, height), live=not layout.paths)
        axes = page.add_axes(
            (left / width, below / height, 1 - (left + right) / width, 1 - (below + top) / height)
        )
        axes.tick_params(which="both", labelfontfamily=families, labelsize=layout.points)
        yield axes, handles
        spacing = {
            "handlelength": 2.5,
            "handletextpad": 0.5,
            "columnspacing": 0.9,
            "labelspacing": 0.35,
            "borderpad": 0,
            "borderaxespad": 0.3,
        }
        place = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": page.transFigure,
        }
        if handles:
            owner = page if layout.paths else axes
            _legend(
                owner,
                handles,
                labels,
                layout.math,
                ncols=columns,
                frameon=False,
                **spacing,
                **place,
            )
        for path in layout.paths:
            content = io.BytesIO()
            page.savefig(
                content, format=path.suffix[1:].lower(), dpi=200 if layout.points > 8 else 600
            )
            write_atomically(path, content.getvalue())
