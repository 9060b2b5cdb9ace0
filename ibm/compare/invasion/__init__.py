"""Measures a rare invader's growth from its individuals."""
