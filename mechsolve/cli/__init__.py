"""Private. Argument handling."""
