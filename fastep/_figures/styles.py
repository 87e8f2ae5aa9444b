"""The colour, marker and dashes of each curve."""

from __future__ import annotations

import itertools
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._tables.series import Series

Look = tuple[str, Any]  # a colour and a marker

#: For cases and swept values, and for detectors that have no look of their own.
_SPARE_LOOKS = (
    ("#7755CC", "P"),
    ("#CC3311", "X"),
    ("#663300", "h"),
    ("#EE3377", "3"),
    ("#004488", "4"),
    ("#999933", "H"),
    ("#444444", "8"),
)
_LOOKS_IN_ORDER = (
    ("#0072B2", "o"),
    ("#D55E00", "s"),
    ("#009E73", "^"),
    ("#CC79A7", "D"),
    ("#E69F00", "v"),
    ("#000000", "x"),
    ("#56B4E9", "p"),
    *_SPARE_LOOKS,
)
_DASHES = ((), (4, 1.8), (5, 1.4, 1.1, 1.4), (2, 1.3), (8, 2))  # in points; dots are for theory
_FILLS = ("none", "full", "left", "bottom")
_WIDTH = 1.0
_MARKER_SIZE = 4.2
#: A curve is hidden if this share of it lies within so many points of another.
_HIDDEN_SHARE = 0.7
_NEAR = 2.5


def _dashes(number: int) -> Any:
    """A pattern of its own for each number."""
    further_dots = number - len(_DASHES) + 2
    pattern = _DASHES[number] if number < len(_DASHES) else (5, 1.4, *(1.1, 1.4) * further_dots)
    return (0, pattern) if pattern else "-"


def _changed_settings(line: Series) -> int:
    """How far a line's detector is from its type's defaults."""
    curve = line.cells[0].curve
    given = curve.detector.settings | {"iterations": curve.iterations, "rounds": curve.rounds}
    defaults = curve.detector.row.options
    return sum(given.get(key, value) != value for key, value in defaults.items())


def _detector_looks(lines: list[Series]) -> dict[int, Look]:
    """By `Series.detector`. Of one type's curves, that nearest to the defaults has its look.

    A spare look follows from the detector's name, unless another in this plot has taken it.
    """
    looks: dict[int, Look] = {}
    # Lines with a colour of the user's choose last, so that they take none from the others.
    lines = sorted(lines, key=_has_chosen_colour)
    for line in sorted(lines, key=lambda each: (_has_chosen_colour(each), _changed_settings(each))):
        own = line.cells[0].curve.detector.row.look
        if own and own not in looks.values():
            looks.setdefault(line.detector, own)
    for line in lines:
        start = zlib.crc32(line.cells[0].curve.detector.name.encode()) % len(_SPARE_LOOKS)
        spare = [*_SPARE_LOOKS[start:], *_SPARE_LOOKS[:start]]
        order = list(_LOOKS_IN_ORDER) if line.cells[0].curve.detector.row.look else spare
        order += _LOOKS_IN_ORDER
        # The least used colour, and among those the least used marker.
        colours, markers = zip(*looks.values(), strict=True) if looks else ((), ())
        best = min(order, key=lambda look: (colours.count(look[0]), markers.count(look[1])))
        looks.setdefault(line.detector, best)
    return looks


def _chosen_style(line: Series) -> dict[str, str]:
    """What the user has set: for the detector, or else for the case if the line has just one."""
    styles = [cell.combination.style for cell in line.cells]
    of_case = styles[0] if all(each == styles[0] for each in styles) else {}
    return of_case | (line.cells[0].curve.detector.style or {})


def _has_chosen_colour(line: Series) -> bool:
    return "color" in _chosen_style(line)


class Styles:
    """The styles of the lines that are to be drawn into some axes.

    Colour and marker follow what the figure compares. That is the detectors, unless there are more
    cases, swept values or runs than detectors. The dashes then follow the other of the two.
    """

    def __init__(self, lines: list[Series], axes: Any) -> None:
        detectors = _numbered([line.detector for line in lines])
        variants = _numbered([line.variant for line in lines])
        if max(variants, default=0) > max(detectors, default=0):
            self._looks = [_LOOKS_IN_ORDER[each % len(_LOOKS_IN_ORDER)] for each in variants]
            wanted = detectors
        else:
            looks = _detector_looks(lines)
            self._looks = [looks[line.detector] for line in lines]
            wanted = variants
        self._chosen = [_chosen_style(line) for line in lines]
        # No two lines look alike, nor does one look like a line that the axes already have.
        earlier = [(each.get_color(), each.get_marker()) for each in axes.lines]
        taken = {(look, n) for look in set(self._looks) for n in range(earlier.count(look))}
        self._dashes = []
        for look, number in zip(self._looks, wanted, strict=True):
            while (look, number) in taken:
                number += max(wanted) + 1
            taken.add((look, number))
            self._dashes.append(number)

    def of(self, i: int) -> dict[str, Any]:
        """Line i's style."""
        colour, marker = self._looks[i]
        chosen = self._chosen[i]
        return {
            "color": chosen.get("color", colour),
            "marker": chosen.get("marker", marker),
            "fillstyle": _FILLS[self._dashes[i] % len(_FILLS)],
            "markersize": _MARKER_SIZE,
            "markeredgewidth": 0.8,
            "linewidth": _WIDTH,
            "linestyle": chosen.get("line", _dashes(self._dashes[i])),
        }

    def separate(self, drawn: list[Any]) -> None:
        """Give lines that coincide their markers at different points, and dashes if those are free.

        A line whose style the user has set is left alone.
        """
        heights = _heights(drawn)
        bundles: list[list[int]] = []
        for i in range(len(drawn)):
            is_near = np.abs(heights[:i] - heights[i]) < _NEAR
            shorter = np.minimum(np.isfinite(heights[:i]).sum(1), np.isfinite(heights[i]).sum())
            hidden = set(np.flatnonzero(is_near.sum(1) > _HIDDEN_SHARE * shorter))
            joined = [each for each in bundles if hidden & set(each)]
            bundles = [each for each in bundles if each not in joined]
            bundles.append(sorted([i, *itertools.chain(*joined)]))
        for bundle in bundles:
            for place, i in enumerate(bundle if len(bundle) > 1 else ()):
                if place and not any(self._dashes) and "line" not in self._chosen[i]:
                    drawn[i].set_linestyle(_dashes(place))
                points = np.isfinite(drawn[i].get_ydata(orig=False)).sum()
                step = min(len(bundle), (points + 1) // 2)
                if step > 1 and drawn[i].get_markevery() is None and not self._chosen[i]:
                    drawn[i].set_markevery((place % step, int(step)))


def _numbered(values: list[int]) -> list[int]:
    """The values as 0, 1, 2, … in the order in which they first come."""
    order = list(dict.fromkeys(values))
    return [order.index(each) for each in values]


def _heights(drawn: list[Any]) -> NDArray[Any]:
    """[line, place along x]: each line's height in points, or NaN where it has none in view."""
    if not drawn:
        return np.zeros((0, 0))
    axes = drawn[0].axes
    axes.get_xlim()  # which settles the limits
    paths = [line.get_transform().transform(line.get_path().vertices) for line in drawn]
    ends = [x for path in paths for x in path[[0, -1], 0] if np.isfinite(x)]
    places = np.union1d(np.linspace(axes.bbox.x0, axes.bbox.x1, 60), ends)
    heights = np.full((len(drawn), len(places)), np.nan)
    for row, path in zip(heights, paths, strict=True):
        x, y = path[np.isfinite(path).all(1)].T
        if len(x):
            row[:] = np.interp(places, x, y, left=np.nan, right=np.nan)
    inside = axes.bbox.shrunk(1, 0.96).anchored("C", axes.bbox)  # all distributions meet at 0 and 1
    heights[(heights < inside.y0) | (heights > inside.y1)] = np.nan
    return heights * 72 / axes.figure.dpi
