"""The switch for debugging kernels. It is read once, since it changes the layout of tiles."""

import os

#: Whether kernels are compiled by Numba's own pipeline, with bounds checks on tiles.
DEBUG = os.environ.get("FASTEP_DEBUG", "").strip().lower() not in ("", "0", "false", "no", "off")
