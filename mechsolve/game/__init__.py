"""Playing a policy, and finding its equilibria. Never imports the LP."""
