"""Adaptive dynamics: evolution by rare mutants among residents at equilibrium.

From the bottom up: `ecology` writes a model's events as `terms` with exact derivatives, a `community`
evaluates them for its morphs, `residents` finds their equilibrium, and `fitness` that of a mutant.
`singular` and `canonical` build on those, and `evolution` joins the two.
"""

from ibm.theory.adaptive.singular import SingularPoint, singular_points

__all__ = ["SingularPoint", "singular_points"]
