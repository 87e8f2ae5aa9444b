"""The streams of random numbers. Stored results depend on these values, so new draws get new rows.

A draw in the kernels is a function of (seed, stream, realization or drop, index).
"""

from __future__ import annotations

from typing import NamedTuple

#: A stream that is drawn for each symbol takes all numbers of one residue modulo this.
_PER_SYMBOL = 16
#: The same for each fade of a realization.
_PER_FADE = 32


class Stream(NamedTuple):
    """The numbers that Philox's counter takes for one kind of draw."""

    number: int
    per_symbol: int = 0  #: what each further symbol of a realization adds, if it is drawn for each
    further: int = -1  #: the number for a drop's further fades, which are never detected
    per_fade: int = 0  #: what each further fade of a realization adds


FADING = Stream(0, further=8, per_fade=_PER_FADE)
SYMBOLS = Stream(1, _PER_SYMBOL)  #: and with coding, the information bits
NOISE = Stream(2, _PER_SYMBOL)
PILOT_NOISE = Stream(3, further=11, per_fade=_PER_FADE)
USER_PLACES = Stream(4)
AP_PLACES = Stream(5)
SHADOWING = Stream(6)
INTERFERENCE = Stream(7, _PER_SYMBOL)
PHASES = Stream(16, further=24, per_fade=_PER_FADE)  #: of the lines of sight

#: Those of NumPy's generators, for the parts of a drop that Python makes.
IN_PYTHON = {"channel": 0, "pilots": 1, "allocation": 2}
