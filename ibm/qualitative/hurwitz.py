"""The Routh–Hurwitz conditions: all levels of feedback negative, and the determinants H₂ … Hₙ₋₁ positive.

With Fₖ the feedback at level k, the characteristic polynomial is λⁿ − F₁λⁿ⁻¹ − … − Fₙ. Hₖ is the leading
minor of order k of its Hurwitz matrix. H₁ = −F₁ and Hₙ = −FₙHₙ₋₁ add nothing.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ibm.qualitative.polynomials import Polynomial, substituted

WRITTEN_ORDER = 6  # the last determinant that is written out in the feedbacks
_PRODUCTS = 50_000  # multiplications to write one out in the links

T = TypeVar("T", bound=np.generic)


def orders(size: int) -> range:
    return range(2, size)


def _places(order: int, size: int) -> NDArray[np.intp]:
    """Which coefficient stands in each cell. Past the polynomial's ends, size + 1 stands for zero."""
    rows, columns = np.indices((order, order))
    places = 2 * columns - rows + 1
    return np.where((places < 0) | (places > size), size + 1, places)


def hurwitz_matrix(coefficients: NDArray[T]) -> NDArray[T]:
    """The last axis holds a polynomial's coefficients, from the leading 1."""
    size = coefficients.shape[-1] - 1
    padded = np.concatenate([coefficients, np.zeros_like(coefficients[..., :1])], axis=-1)
    return padded[..., _places(size, size)]


def in_feedbacks(order: int, size: int) -> Polynomial:
    """Hₖ, in which variable 0 is F₁."""
    places, terms = _places(order, size).tolist(), Polynomial()
    for columns in permutations(range(order)):
        chosen = [row[column] for row, column in zip(places, columns, strict=True)]
        if size + 1 not in chosen:
            levels = tuple(sorted(each - 1 for each in chosen if each))
            swaps = sum(one > other for one, other in combinations(columns, 2))
            terms[levels] += (-1) ** (swaps + len(levels))
    return Counter({levels: each for levels, each in terms.items() if each})


def in_links(determinant: Polynomial, levels: Sequence[Polynomial]) -> Polynomial | None:
    """None if it is too long, or needs a level that was."""
    if any(max(term) >= len(levels) for term in determinant):
        return None
    if sum(math.prod(len(levels[each]) for each in term) for term in determinant) > _PRODUCTS:
        return None
    return substituted(determinant, levels)
