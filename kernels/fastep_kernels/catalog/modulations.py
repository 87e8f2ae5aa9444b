"""The modulations, and the ways in which people spell them."""

from __future__ import annotations

import re

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def modulation_name(text: object) -> str:
    """The standard name for any usual spelling: `QPSK`, `4qam`, `16-QAM`, `QAM16`."""
    if type(text) is str and text in BITS_PER_SYMBOL:
        return text
    name = re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[\s_\u2010-\u2015-]", "", str(text).lower()))
    name = "qpsk" if name == "4qam" else name
    if name not in BITS_PER_SYMBOL:
        raise ValueError(f"modulation must be one of {', '.join(BITS_PER_SYMBOL)}, not {text!r}")
    return name


def bits_per_symbol(modulation: str) -> int:
    """2 for QPSK, up to 8 for 256-QAM."""
    return BITS_PER_SYMBOL[modulation_name(modulation)]
