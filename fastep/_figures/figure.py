"""What every plot shares: its size, its settings of Matplotlib, and how it is saved."""

from __future__ import annotations

import contextlib
import functools
import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._files import write_atomically, write_each
from .._plotting import Axes, Figure, font_manager, matplotlib
from .fonts import embedding, families_for
from .legend import GUARD, SPACING, Legend, place_named, require_math

FORMATS = (".png", ".pdf", ".svg", ".eps")
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "legend.fancybox": False,
    "legend.framealpha": 1,
    "legend.edgecolor": "none",
    **SPACING,
}
_INCHES = {"in": 1, '"': 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_HEIGHT = 0.8  # over the width, without a legend below
#: Around the axes, in units of the font's size.
_MARGINS = {"left": 5.4, "right": 1.2, "top": 0.8, "bottom": 3.9}


def _inches(width: str | float) -> float:
    """Read a width such as `3.5in` or `88mm`. A plain number is in inches."""
    found = re.fullmatch(r'(\d*\.?\d+) ?(in|"|cm|mm|pt|)(?:ch(?:es)?)?', str(width).strip().lower())
    inches = float(found[1]) * _INCHES.get(found[2], 1) if found else 0
    if not 1.5 <= inches <= 20:
        raise InputError(f'--width "{width}": expected 1.5in to 20in, as in 3.5in, 88mm or 252pt')
    return inches


def _limits(ylim: Any) -> tuple[float, float]:
    try:
        low, high = map(float, () if isinstance(ylim, str) else ylim)
    except (TypeError, ValueError):
        raise InputError(f"--ylim: expected two numbers, LOW and HIGH, not {ylim!r}") from None
    if not (np.isfinite([low, high]).all() and low < high):
        raise InputError(f"--ylim {low:g} {high:g}: expected two finite numbers, the lower first")
    return low, high


class Layout(NamedTuple):
    """Where a plot goes, and how it looks. With neither paths nor axes it is a live figure."""

    paths: tuple[Path, ...] = ()
    axes: Any = None
    width: float = 5.0  # inches
    points: float = 9  # the size of the text
    math: bool = False
    legend: str = "auto"
    ylim: tuple[float, float] | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    is_automatic: bool = False  # whether a run draws it unasked, and has said what is missing

    @classmethod
    def of(
        cls,
        width: str | float | None,
        math: bool,
        legend: str | None,
        ylim: Any,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> Layout:
        """Read what a user has asked for."""
        layout = cls(math=math, legend=place_named(legend), xlabel=xlabel, ylabel=ylabel)
        if width is not None:
            layout = layout._replace(width=_inches(width), points=8)
        return layout if ylim is None else layout._replace(ylim=_limits(ylim))


class Page(Figure):
    """A figure that embeds its fonts as publishers want them, whoever saves it."""

    font_types: Any = {}  # noqa: RUF012

    def savefig(self, fname: Any, **settings: Any) -> None:
        # `PdfPages` embeds the fonts later, under its own settings, which the text must match.
        is_shared = type(fname).__name__ == "PdfPages"
        with matplotlib.rc_context({} if is_shared else self.font_types):
            super().savefig(fname, **settings)


class PageAxes(Axes):
    """Axes whose `legend()` keeps the size of the plot's text, and shows labels as they are."""

    legend_style: Any = {}  # noqa: RUF012
    plain_titles: frozenset[str] = frozenset()

    def legend(self, *args: Any, **settings: Any) -> Any:
        with matplotlib.rc_context(self.legend_style):
            legend = super().legend(*args, **settings)
        for text in legend.get_texts():
            text.set_text(text.get_text().removeprefix(GUARD))
            if text.get_text() in self.plain_titles:
                text.set_parse_math(False)
        return legend


class Plot:
    """Axes that are being drawn into."""

    def __init__(self, axes: Any, layout: Layout) -> None:
        self.axes = axes
        self.layout = layout
        self.titles: dict[str, str] = {}  #: by the label that Matplotlib was given for each
        #: Limits of y that may replace the present ones, to make room for the legend.
        self.wider_limits: list[tuple[float, float]] = []
        self.heading = ""  #: of the legend
        self.needs_room = False  #: whether its labels may not fit into the usual margins

    def label(self, title: str) -> str:
        """The label of a line that is to have this title in any legend."""
        label = GUARD * title.startswith("_") + title
        if not (self.layout.math or isinstance(self.axes, PageAxes)):
            label = label.replace("$", r"\$")
        self.titles[label] = title
        return label

    def name_axes(self, x: str, y: str) -> None:
        """Label the axes with these texts, or with the user's. A long one goes on several lines."""
        font_size = self.axes.xaxis.label.get_fontsize()
        box = self.axes.bbox
        for axis, usual, given, pixels in (
            (self.axes.xaxis, x, self.layout.xlabel, box.width),
            (self.axes.yaxis, y, self.layout.ylabel, box.height),
        ):
            text = usual if given is None else given
            letters = int(pixels * 72 / self.axes.figure.dpi / (0.52 * font_size))
            if self.layout.math and "$" in text:
                require_math(text, axis.label.get_fontproperties())
            elif len(text) > letters and "\n" not in text:
                text = textwrap.fill(text, letters)
            self.needs_room |= "\n" in text
            axis.set_label_text(text if self.layout.math else text.replace("$", r"\$"))

    def limit_y(self) -> None:
        """Apply the user's limits, if there are any."""
        if self.layout.ylim:
            self.axes.set_ylim(self.layout.ylim)
            self.wider_limits = []


def _set_margins(page: Any, layout: Layout, below: float) -> None:
    """Size the page, with so many inches more below the axes."""
    em = layout.points / 72
    height = _HEIGHT * layout.width + below
    page.set_size_inches(layout.width, height)
    if not page.get_layout_engine():
        page.subplots_adjust(
            left=_MARGINS["left"] * em / layout.width,
            right=1 - _MARGINS["right"] * em / layout.width,
            bottom=(_MARGINS["bottom"] * em + below) / height,
            top=1 - _MARGINS["top"] * em / height,
        )


def _new_axes(layout: Layout, families: list[str]) -> Any:
    page: Any = None
    if not layout.paths:
        with contextlib.suppress(Exception):  # the user's backend may not start here
            from matplotlib import pyplot

            page = pyplot.figure(FigureClass=Page)
    page = page or Page()
    page.font_types = embedding(families)
    _set_margins(page, layout, 0)
    axes = page.add_subplot(axes_class=PageAxes)
    axes.legend_style = _STYLE | {"font.family": families, "font.size": layout.points}
    axes.tick_params(which="both", labelfontfamily=families, labelsize=layout.points)
    return axes


def _add_legend(plot: Plot, font: Any) -> None:
    layout = plot.layout
    is_ours = layout.axes is None
    if isinstance(plot.axes, PageAxes) and not layout.math:
        plot.axes.plain_titles |= set(plot.titles.values())
    if layout.legend == "none" or not plot.titles:
        return
    legend = Legend(plot.axes, plot.titles, layout.math, font, plot.heading)
    if layout.legend not in ("auto", "below"):
        legend.put_at(layout.legend)
    elif layout.legend == "below" or not legend.put_in_free_place(plot.wider_limits):
        height = legend.put_below(is_alone=is_ours)
        if is_ours:
            _set_margins(plot.axes.figure, layout, height)


@contextlib.contextmanager
def figure(layout: Layout, texts: list[str]) -> Iterator[Plot]:
    """A plot to draw into, which then gets its legend and is saved.

    `texts` are the user's words in it. On a new figure the user's settings play no part.
    """
    families = families_for([*texts, layout.xlabel or "", layout.ylabel or ""])
    if layout.axes is not None:
        plot = Plot(layout.axes, layout)
        yield plot
        family = [*matplotlib.rcParams["font.family"], *families]
        _add_legend(plot, font_manager.FontProperties(family=family, size="small"))
        return
    defaults: Any = {
        key: value
        for key, value in matplotlib.rcParamsDefault.items()
        if not key.startswith(("backend", "interactive"))
    }
    text = {"font.family": families, "font.size": layout.points}
    with matplotlib.rc_context(defaults | _STYLE | text), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `families_for` has said so
        plot = Plot(_new_axes(layout, families), layout)
        page = plot.axes.figure
        yield plot
        # Fixed margins are quicker, but leave no room for long ticks or for what a user adds.
        if layout.ylim or plot.needs_room or not layout.paths:
            page.set_layout_engine("constrained")
            page.get_layout_engine().execute(page)
        _add_legend(plot, font_manager.FontProperties())
        dots_per_inch = 200 if layout.points > 8 else 600
        write_each(functools.partial(_save, page, path, dots_per_inch) for path in layout.paths)


def _save(page: Any, path: Path, dots_per_inch: int) -> None:
    content = io.BytesIO()
    page.savefig(content, format=path.suffix[1:].lower(), dpi=dots_per_inch)
    write_atomically(path, content.getvalue())
