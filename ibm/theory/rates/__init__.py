"""A model's formulas, as every theory evaluates and differentiates them.

A `measure` lowers them to the terms of a `graph`, and a `tape` evaluates those. The measures differ only in
what a sum over a species runs over: one point, ages, a grid, morphs, or the nodes of a quadrature.
"""
