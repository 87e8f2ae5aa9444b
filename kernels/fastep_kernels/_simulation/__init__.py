"""Monte Carlo in compiled code: drop, draw, detect and count while the tile is in cache."""
