"""From counts to rates, files and plots."""
