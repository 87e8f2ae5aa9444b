"""The colour, marker and dashes of each curve."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import DETECTORS

from .._tables.series import Series

#: For the detectors whose rows have no look, which are told apart by their names.
_SPARE_LOOKS = (
    ("#7755CC", "P"),
    ("#CC3311", "X"),
    ("#663300", (4, 1, 0)),
    ("#EE3377", "3"),
    ("#004488", "4"),
    ("#999933", (6, 2, 0)),
    ("#444444", "h"),
)
_DASHES = ((), (4, 1.8), (5, 1.4, 1.1, 1.4), (9, 2), (2.2, 1.3))  # in points; dots are for theory
_FILLS = ("none", "full", "left", "bottom")
_WIDTH = 1.0
_MARKER_SIZE = 4.2
#: A curve is hidden if this share of it lies within so many points of another.
_HIDDEN_SHARE = 0.7
_NEAR = 1.0


def _dashes(variant: int, width: float) -> Any:
    """A pattern of its own for each number. Matplotlib multiplies it by the line's width."""
    further_dots = variant - len(_DASHES) + 2
    pattern = _DASHES[variant] if variant < len(_DASHES) else (5, 1.4, *(1.1, 1.4) * further_dots)
    return (0, tuple(each / width for each in pattern)) if pattern else "-"


def _family(line: Series) -> str:
    """The detector of which a line is a variant."""
    detector = line.cells[0].curve.detector
    return detector.type if detector.row.look else f" {detector.name}"


def _looks(families: list[str]) -> dict[str, tuple[str, Any]]:
    """A spare look follows from the detector's name, unless another in this plot has taken it."""
    looks: dict[str, tuple[str, Any]] = {}
    free: list[tuple[str, Any]] = []
    for family in sorted(set(families)):
        if family in DETECTORS and (look := DETECTORS[family].look):
            looks[family] = look
            continue
        free = free or list(_SPARE_LOOKS)
        wished = _SPARE_LOOKS[zlib.crc32(family.encode()) % len(_SPARE_LOOKS)]
        looks[family] = wished if wished in free else free[0]
        free.remove(looks[family])
    return looks


def _changed_settings(line: Series) -> int:
    """How far a line's detector is from its type's defaults."""
    curve = line.cells[0].curve
    given = curve.detector.settings | {"iterations": curve.iterations, "rounds": curve.rounds}
    defaults = curve.detector.row.options
    return sum(given.get(key, value) != value for key, value in defaults.items())


class Styles:
    """The styles of the lines that are to be drawn into some axes.

    A detector keeps its colour and marker, and its plainest variant is solid. Variants that come
    from the same run, case or swept value have the same dashes for every detector.
    """

    def __init__(self, lines: list[Series], axes: Any) -> None:
        looks = _looks([_family(line) for line in lines])
        self._looks = [looks[_family(line)] for line in lines]
        self._variants = [0] * len(lines)
        groups = 1 + max((line.variant for line in lines), default=0)
        earlier = [(each.get_color(), each.get_marker()) for each in axes.lines]
        taken = {(look, n) for look in set(self._looks) for n in range(earlier.count(look))}
        for i in sorted(range(len(lines)), key=lambda i: _changed_settings(lines[i])):
            variant = lines[i].variant
            while (self._looks[i], variant) in taken:
                variant += groups
            taken.add((self._looks[i], variant))
            self._variants[i] = variant

    def of(self, i: int, layer: int = 0) -> dict[str, Any]:
        """Line i's style. Each `layer` lies beneath the last, wider and with larger markers."""
        colour, marker = self._looks[i]
        variant = self._variants[i]
        width = _WIDTH + 1.2 * layer
        return {
            "color": colour,
            "marker": marker,
            "fillstyle": _FILLS[variant // len(_DASHES) % len(_FILLS)],
            "markersize": _MARKER_SIZE + 2.4 * layer,
            "markeredgewidth": 0.8,
            "linewidth": width,
            "linestyle": _dashes(variant, width),
            "zorder": 2.4 - 0.1 * layer,
        }

    def uncover(self, drawn: list[Any]) -> None:
        """Let each of the drawn lines that coincides with an earlier one show around that one."""
        heights = _heights(drawn)
        layers = np.zeros(len(drawn), int)
        for i, line in enumerate(drawn):
            is_near = np.abs(heights[:i] - heights[i]) < _NEAR
            shorter = np.minimum(np.isfinite(heights[:i]).sum(1), np.isfinite(heights[i]).sum())
            coincides = is_near.sum(1) > _HIDDEN_SHARE * shorter
            layers[i] = min({0, 1, 2, 3, 4} - set(layers[:i][coincides]), default=4)
            line.set(**self.of(i, layers[i]))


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
