"""Virtual costs, ironing and the paper's formulas. Never imports the LP."""
