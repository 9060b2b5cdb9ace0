"""Weighted sums of densities, which a community of many species is full of, as one product with a matrix."""

from collections.abc import Sequence

import numpy as np

from ibm.numerics.arrays import Floats
from ibm.theory.rates.graph import Term, needed

_WORTHWHILE = 12  # operations saved in all


def linear_parts(terms: Sequence[Term], inputs: Sequence[Term]) -> tuple[list[Term], Floats]:
    """The largest parts that are linear in the inputs; and each one's coefficients, and last its constant."""
    sizes = dict.fromkeys(inputs, 0)  # the operations in each linear term
    used = list(terms)
    for term in needed(terms, sizes):
        if _is_finite(term):
            sizes[term] = 0
        elif all(each in sizes for each in term.arguments) and _weights(term):
            sizes[term] = 1 + sum(sizes[each] for each in term.arguments)
        else:
            used += term.arguments
    parts = [each for each in dict.fromkeys(used) if sizes.get(each, 0) > 2]
    if sum(sizes[each] for each in parts) < _WORTHWHILE:
        parts = []
    matrix, column = np.zeros((len(parts), len(inputs) + 1)), {each: k for k, each in enumerate(inputs)}
    for row, part in zip(matrix, parts, strict=True):
        weights = {part: 1.0}
        for term in reversed(needed([part], column)):
            if not term.arguments:
                row[-1] += weights.get(term, 0) * term.detail
            for each, weight in _weights(term):
                weights[each] = weights.get(each, 0) + weights[term] * weight
        row[:-1] = [weights.get(each, 0) for each in inputs]
    return parts, matrix


def _is_finite(term: Term) -> bool:
    return term.operator == "number" and abs(term.detail) < 1e100


def _weights(term: Term) -> list[tuple[Term, float]]:
    """Of the arguments in which a term is linear. There are none if it is not."""
    match term.operator, term.arguments:
        case "+" | "-", (a, b):
            return [(a, 1), (b, 1 if term.operator == "+" else -1)]
        case "negate", (a,):
            return [(a, -1)]
        case "*", (a, b) if "number" in (a.operator, b.operator):
            return [(b, a.detail) if a.operator == "number" else (a, b.detail)]
        case "/", (a, b) if b.operator == "number" and b.detail:
            return [(a, 1 / b.detail)]
    return []
