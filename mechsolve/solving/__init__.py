"""From an instance to a solution: the settings, the one pipeline, and the custom Model."""
