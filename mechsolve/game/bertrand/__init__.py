"""The market with no algorithm: a fully informed buyer takes the best nonnegative net value."""
