"""Invasion experiments: the growth of a rare invader, measured from its individuals."""
