"""Counts: how they are cut up, added, judged and kept."""
