"""The models and rules that make a drop in Python, and the two hooks for users' own."""
