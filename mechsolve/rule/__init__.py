"""The recommendation rule, its conversion from a mechanism, and its file. Needs numpy alone."""
