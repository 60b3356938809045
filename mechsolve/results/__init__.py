"""Frozen, typed results: the solution, and one class for each study."""
