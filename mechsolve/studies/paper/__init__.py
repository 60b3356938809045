"""Every result of the paper, recomputed."""
