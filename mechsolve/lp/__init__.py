"""The linear programs and the three methods that solve them."""
