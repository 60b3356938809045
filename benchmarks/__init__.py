"""Speed and memory targets. Run them with `make bench`."""
