"""Adaptive dynamics: evolution by rare mutants among residents at equilibrium.

From the bottom up: `ecology` writes a model's transitions as terms, a `community` evaluates them for its
morphs, `residents` finds their equilibrium, and `fitness` that of a mutant. `singular` and `canonical` build
on those.
"""
