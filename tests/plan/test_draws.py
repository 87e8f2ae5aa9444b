"""The memory that `draw` takes."""

import tracemalloc

import numpy as np
import pytest

import fastep
from common import URBAN, scenario


def test_draw_allocates_little_but_its_result():
    keys = scenario(symbols_per_realization=20, **URBAN)
    few = fastep.draw(keys, 5, 100, 9950)
    tracemalloc.start()
    try:
        draws = fastep.draw(keys, 5, 10_000, 50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    arrays = {name: each for name, each in vars(draws).items() if name != "modulation"}
    assert peak < 1.4 * sum(each.nbytes for each in arrays.values())
    for name, each in arrays.items():
        assert each.flags.c_contiguous and np.array_equal(each[-100:], getattr(few, name))
    with pytest.raises(fastep.InputError, match="do not fill whole symbols"):
        fastep.draw(scenario(coding={"info_bits": 24, "coded_bits": 50}), 0, modulation="16qam")
