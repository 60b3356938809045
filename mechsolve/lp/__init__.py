"""The linear programs, the methods that solve them, and their bounds."""
