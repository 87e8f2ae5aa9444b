"""Finding fonts for the characters of users' labels."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from .._errors import warn
from .._plotting import FT2Font, font_manager

BASE = "DejaVu Sans"  # it comes with matplotlib


def _installed() -> Iterator[Any]:
    """The upright fonts, and then also those that are newer than matplotlib's list of them."""
    manager = font_manager.fontManager
    for _ in range(2):
        upright = [each for each in manager.ttflist if each.style == "normal"]
        yield from sorted(upright, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name))
        for path in set(font_manager.findSystemFonts()) - {each.fname for each in manager.ttflist}:
            with contextlib.suppress(Exception):  # not every file is a font that can be drawn
                manager.addfont(path)


def _lacking(path: str, characters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return characters
    return {each for each in characters if not (font.scalable and font.get_char_index(ord(each)))}


def families_for(texts: Iterable[str]) -> list[str]:
    """Font families that between them have every character, with a warning if some is missing."""
    families = [BASE]
    missing = {each for each in "".join(texts) if not each.isascii()}
    missing = missing and _lacking(font_manager.findfont(BASE), missing)
    for font in _installed() if missing else ():
        if "Last Resort" not in font.name and (rest := _lacking(font.fname, missing)) != missing:
            families = [*families, font.name]
            missing = rest
            if not missing:
                break
    if missing:
        shown = "".join(sorted(missing)[:10])
        warn(f"no installed font has the characters {shown}, so plots show boxes; install Noto")
    return families


def embedding(families: list[str]) -> dict[str, int]:
    """Publishers refuse Type 3 fonts, but only TrueType outlines can be embedded as Type 42."""
    files = (font_manager.findfont(font_manager.FontProperties(family=[each])) for each in families)
    tables: Any = (FT2Font(each).get_sfnt_table("maxp") for each in files)
    is_true_type = all(table and table["version"][0] == 1 for table in tables)
    return dict.fromkeys(("pdf.fonttype", "ps.fonttype"), 42 if is_true_type else 3)
