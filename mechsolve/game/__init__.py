"""Playing a rule, and Bertrand competition. Never imports the LP."""
