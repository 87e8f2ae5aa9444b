"""Text that is valid YAML, but that YAML reads otherwise than it was meant."""

from __future__ import annotations

import itertools
import re
from typing import Any

from .._errors import InputError, warn

COMMA_CURE = "write 0.5 with a point, 10000 without a comma, and a list as [0, 5, 10]"


def written(lines: list[str], start: Any, end: Any) -> str:
    """The text between two of the parser's marks, on one line and without comments."""
    part = lines[start.line : end.line + 1] or [""]
    part[-1] = part[-1][: end.column]
    part[0] = part[0][start.column :]
    return " ".join(re.sub(r"(^|\s)#.*", "", line) for line in part)


def check_commas(text: str, place: str) -> None:
    """Refuse a bracketed list of numbers that has decimal commas, and warn if it may have."""
    inside = text.strip("[]; ")
    if not re.search(r"\d,\d", inside) or not re.fullmatch(r"[-+\u2212.\d][^\[\]{}'\"]*", inside):
        return
    groups = re.split(r"\s*;\s*|,?\s+", inside)
    pairs = [each for each in groups if re.search(r"\d,\d", each)]
    if re.search(r"\d,0\d", inside):  # 1,000 or 0,05
        doubtful = certain = True
    elif len(groups) == 1:
        doubtful = bool(re.fullmatch(r"[^:,]+:[^:,]+,[^:,]+:[^:,]+", inside))
        certain = False
    else:  # a group such as 0,5,10 shows that commas separate
        items = [item for each in groups for item in each.split(",")]
        doubtful = all(each.count(",") == 1 for each in pairs)
        certain = bool(re.search(r";|[^,\s]\s+[^,\s]", inside)) or len(pairs) == len(groups)
        certain |= any(a == b for a, b in itertools.combinations(items[:100], 2))
    message = f"{place}: the commas in {text[:60]} may be decimal commas"
    if doubtful and certain:
        raise InputError(f"{message}; {COMMA_CURE}")
    if doubtful:
        warn(f"{message}, but are read as separators; {COMMA_CURE}")


def check_comment(key: str, rest_of_line: str, place: str) -> None:
    """Warn of `label: run #2`, where YAML starts a comment."""
    if key in ("label", "path") and re.match(r"\s*#[^\s#]", rest_of_line):
        warn(
            f'{place}: "{rest_of_line.strip()}" is a comment; if it is part of the {key}, quote it'
        )


def lone_word(word: str, short_key: str | None) -> str:
    """The cure for a word in braces that has no colon."""
    if "=" in word or ":" in word:
        key, value = re.split(r"\s*[=:]\s*", word, maxsplit=1)
        cause = "needs a colon in place of =" if "=" in word else "needs a space after its colon"
        return f'"{word}" {cause}; write {key}: {value}'
    if re.match(r"[-+\u2212.]?\d", word):
        return f'"{word}" is cut off by the comma before it; {COMMA_CURE}'
    example = f", as in {{{short_key}: {word}}}" if short_key else ""
    return (
        f'"{word}" stands alone; in braces write key: value{example}, '
        "put a list in [ ], and quote text that has a comma"
    )
