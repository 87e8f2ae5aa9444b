"""Detectors within a simulation: built-in ones, those in Python, and the decoders behind them."""
