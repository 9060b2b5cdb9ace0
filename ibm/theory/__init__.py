"""Derives the deterministic theories of a model. Nothing here imports the simulation."""
