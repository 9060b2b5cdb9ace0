"""Simulates every individual of a model, in replicate ensembles."""
