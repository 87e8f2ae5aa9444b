"""The key `style` of a detector or a case: its look in plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .hints import suggestion
from .values import shown

LINES = ("solid", "dashed", "dashdot", "dotted", "none")
_SHORT_LINES = {"-": "solid", "--": "dashed", "-.": "dashdot", ":": "dotted"}
_MARKERS = (*"osD^v<>pdhH8PX*x+.1234", "none")


def _color(text: str) -> str:
    from .._plotting import colors

    if not colors.is_color_like(text):
        raise ValueError(f'color: {shown(text)} is not known; write black, C0 or "#0072B2"')
    return text


def _one_of(key: str, text: str, choices: tuple[str, ...]) -> str:
    for spelling in (text, text.lower()):
        if spelling in choices:
            return spelling
    raise ValueError(f"{key}: {shown(text)} is not known; expected one of {' '.join(choices)}")


def to_style(value: Any) -> dict[str, str]:
    """Read a mapping of `color`, `marker` and `line`."""
    if not isinstance(value, Mapping):
        raise ValueError(
            f"expected a mapping such as {{color: black, marker: s}}, not {shown(value)}"
        )
    style = {}
    for typed, given in value.items():
        key = {"colour": "color", "linestyle": "line"}.get(typed, str(typed))
        text = str(given).strip()
        if given is None:
            raise ValueError(
                f"{key} is empty; put a value with # in quotes, and write none for none"
            )
        if key == "color":
            style[key] = _color(text)
        elif key == "marker":
            style[key] = _one_of(key, text, _MARKERS)
        elif key == "line":
            style[key] = _one_of(key, _SHORT_LINES.get(text, text), LINES)
        else:
            raise ValueError(f"{key}: unknown key; {suggestion(key, ('color', 'marker', 'line'))}")
    return style
