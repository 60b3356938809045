"""A market cut into cost types and value scenarios."""
