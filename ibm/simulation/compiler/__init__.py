"""Turns a model into the core's terms, and the core's faults back into the model's."""
