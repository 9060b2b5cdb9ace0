"""Studies that reproduce published results through the public API."""
