"""A legend that covers no data: inside the axes if there is room, and else below them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from .._errors import InputError
from .._plotting import Path, text_to_path, transforms
from .._scenario.hints import suggestion

#: Matplotlib's names, in the order in which they are tried, with their anchors.
INSIDE = {
    "lower left": "SW",
    "upper right": "NE",
    "lower right": "SE",
    "upper left": "NW",
    "lower center": "S",
    "upper center": "N",
    "center right": "E",
    "center left": "W",
    "center": "C",
}
PLACES = ("auto", "below", "none", *INSIDE)
#: Goes before a label that starts with an underscore, which Matplotlib would leave out.
GUARD = "\N{ZERO WIDTH SPACE}"
#: In units of the font's size.
SPACING = {
    "legend.handlelength": 3,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 0.8,
    "legend.labelspacing": 0.2,
    "legend.borderpad": 0.25,
    "legend.borderaxespad": 0.4,
}
_BESIDE_TEXT = 4.2  # the width of a column that is not text
_BELOW_AXES = 3.6  # for the ticks and the label of the x axis
_CLEARANCE = 3  # points between the legend and the data, for the markers


def place_named(name: str | None) -> str:
    """One of `PLACES`, however it is spelt."""
    words = str("auto" if name is None else name).lower().replace("-", " ").replace("_", " ")
    place = " ".join(words.replace("centre", "center").split())
    place = "auto" if place == "best" else place
    if place not in PLACES:
        raise InputError(f'--legend: "{name}" is not a place; {suggestion(place, PLACES)}')
    return place


def require_math(text: str, font: Any) -> float:
    """Refuse a text whose `$...$` cannot be typeset. Returns its width in points."""
    try:
        return float(text_to_path.get_text_width_height_descent(text, font, text.count("$") > 1)[0])
    except ValueError as error:
        cause = str(error).splitlines()[-1]
        raise InputError(f"--math: {text} cannot be typeset: {cause}") from None


class Legend:
    """The entries of some axes. Those in `titles` are the user's text, typeset only with `math`."""

    def __init__(
        self, axes: Any, titles: dict[str, str], math: bool, font: Any, heading: str
    ) -> None:
        self._axes = axes
        self._heading = {"title": heading, "title_fontproperties": font} if heading else {}
        self._font = font
        self._handles, labels = axes.get_legend_handles_labels()
        self._labels = [titles.get(each, each) for each in labels]
        self._is_math = [math or each not in titles for each in labels]
        self._em = font.get_size_in_points() * axes.figure.dpi / 72
        self._widths = list(map(self._width, self._labels, self._is_math))

    def _width(self, line: str, is_math: bool) -> float:
        """Of a column with this line of text, in pixels."""
        if is_math:
            points = require_math(line, self._font)
        else:
            points = text_to_path.get_text_width_height_descent(line, self._font, False)[0]
        return float(points * self._axes.figure.dpi / 72 + _BESIDE_TEXT * self._em)

    def _wrap(self, room: float) -> None:
        """Break the labels that are wider than `room` into lines."""
        for i, label in enumerate(self._labels):
            length = len(label)
            while self._widths[i] > room and length > 4 and not (self._is_math[i] and "$" in label):
                length = int(length * 0.9)
                lines = textwrap.wrap(label, length)
                self._labels[i] = "\n".join(lines)
                self._widths[i] = max(self._width(each, False) for each in lines)

    def _columns_within(self, room: float) -> Iterator[int]:
        """The numbers of columns that fit, ascending. Matplotlib fills the first ones first."""
        yield 1
        for columns in range(2, min(len(self._labels), 4) + 1):
            size, longer = divmod(len(self._labels), columns)
            edges = [i * size + min(i, longer) for i in range(columns + 1)]
            if sum(max(self._widths[edges[i] : edges[i + 1]]) for i in range(columns)) <= room:
                yield columns

    def _draw(self, **settings: Any) -> Any:
        blanks = ["-"] * len(self._handles)
        legend = self._axes.legend(
            self._handles, blanks, prop=self._font, **self._heading, **settings
        )
        texts = zip(legend.get_texts(), self._labels, self._is_math, strict=True)
        for text, label, is_math in texts:
            text.set(text=label, parse_math=is_math)
            if not is_math:
                text.set_usetex(False)
        return legend

    def _free_place(self, legend: Any) -> str | None:
        """The first place inside the axes where this legend covers nothing."""
        axes = self._axes
        axes.get_xlim()  # which settles the limits
        paths = [each.get_transform().transform_path(each.get_path()) for each in axes.lines]
        for bars in axes.collections:
            paths += [bars.get_transform().transform_path(each) for each in bars.get_paths()]
        data = Path.make_compound_path(*paths)
        size = legend.get_window_extent()
        room = axes.bbox.padded(-legend.borderaxespad * self._em)
        if size.width > room.width or size.height > room.height:
            return None
        for place, anchor in INSIDE.items():
            box = size.anchored(anchor, room).padded(_CLEARANCE * axes.figure.dpi / 72)
            if not (box.count_contains(data.vertices) or data.intersects_bbox(box, filled=False)):
                return place
        return None

    def put_at(self, place: str) -> None:
        """Put it at one of Matplotlib's places, whatever it covers there."""
        self._wrap(self._axes.bbox.width)
        self._draw(loc=place)

    def put_in_free_place(self, wider_limits: Sequence[tuple[float, float]]) -> bool:
        """Put it inside if it can cover nothing, if need be with one of these limits of y."""
        axes = self._axes
        if len(self._labels) * self._em > 4 * axes.bbox.height:
            return False
        limits = axes.get_ylim()
        legends = [self._draw(ncols=each) for each in self._columns_within(axes.bbox.width)]
        for other in (None, *wider_limits):
            if other:
                axes.set_ylim(other)
            for legend in legends:
                if place := self._free_place(legend):
                    legend.set_loc(place)
                    axes.legend_ = legend
                    return True
        if wider_limits:
            axes.set_ylim(limits)
        return False

    def put_below(self, is_alone: bool) -> float:
        """Put it below the axes, and return its height in inches.

        If they are alone in their figure, it may be as wide as that.
        """
        axes = self._axes
        page = axes.figure
        room = (page if is_alone else axes).bbox.width - 0.3 * self._em
        self._wrap(room)
        gap = (axes.bbox.y0 - axes.xaxis.get_tightbbox().y0 + 0.5 * self._em) / page.dpi
        down = axes.transAxes + transforms.ScaledTranslation(0, -gap, page.dpi_scale_trans)
        across = page.transFigure if is_alone else axes.transAxes
        legend = self._draw(
            ncols=max(self._columns_within(room)),
            frameon=False,
            borderaxespad=0,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=transforms.blended_transform_factory(across, down),
        )
        further = max(gap - _BELOW_AXES * self._em / page.dpi, 0)
        return float(legend.get_window_extent().height / page.dpi + further)
