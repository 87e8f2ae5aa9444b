"""The results of a run: from counts to rows, the remarks on them, and their files."""
