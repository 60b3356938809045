"""The economy: distributions, values, signals, objective. No solver."""
