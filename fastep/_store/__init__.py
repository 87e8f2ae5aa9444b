"""Stored runs: ledgers of counts, their checkpoints and folders, and resuming from them."""
