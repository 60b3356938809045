"""The ways to solve the program, one to a file, and the choice among them."""
