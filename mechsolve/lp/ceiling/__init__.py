"""A ceiling on the market as the user wrote it: the Lagrangian of the continuous problem, apart from any solver."""
