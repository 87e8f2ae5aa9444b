"""What `_steps` and `_detect` share: checking ordinary arrays, and moving them through tiles."""
