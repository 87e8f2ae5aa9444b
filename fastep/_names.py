"""Keeping names apart, and on one line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable


def numbered(
    names: Iterable[str],
    form: str,
    taken: Iterable[str] = (),
    key: Callable[[str], str] = str,
) -> list[str]:
    """The names, with a number from 2 on wherever one repeats or is `taken`.

    `form` joins a name and its number, as "{} ({})" does. Names repeat if their `key` is equal.
    """
    used = {key(each) for each in taken}
    distinct = []
    for name in names:
        candidate = name
        number = 1
        while key(candidate) in used:
            number += 1
            candidate = form.format(name, number)
        used.add(key(candidate))
        distinct.append(candidate)
    return distinct


def printable(text: str) -> str:
    """A text on one line, with its control characters written as Python escapes them."""
    unprintable = "[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]"
    return re.sub(unprintable, lambda found: ascii(found[0])[1:-1], text)
