"""A table as LaTeX, which needs no package."""

from __future__ import annotations

import re
from collections.abc import Sequence

_ESCAPES = {each: f"\\{each}" for each in "{}$&#_%"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would be read as part of the line break before them
    "*": "{*}",
    "×": r"$\times$",
    "±": r"$\pm$",
    "−": "$-$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho - sigma tau"
)
_ESCAPES |= {
    chr(ord("α") + i): f"$\\{name}$"
    for i, name in enumerate([*_GREEK.split(), "upsilon", "phi", "chi", "psi", "omega"])
    if name != "-"
}
_NUMBER = r"<?-?[\d,]*\.?\d+(e[-+]\d+)?"


class Number(str):
    """A cell that fastep has made of numbers, and of the words "to" between them."""


def escaped(text: str) -> str:
    """A text that TeX prints as it is."""
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(each, each) for each in text))


def _in_math(found: re.Match[str]) -> str:
    digits, _, exponent = found[0].replace(",", "{,}").partition("e")
    return f"${digits}\\times10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def _cell(text: str) -> str:
    return re.sub(_NUMBER, _in_math, text) if isinstance(text, Number) else escaped(text)


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A `tabular`, with the first column to the left and the others to the right."""
    head, *body = (" & ".join(map(_cell, row)) + r" \\" for row in (header, *rows))
    start = f"\\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    return "\n".join([start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
