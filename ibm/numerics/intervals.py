"""Confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ibm.numerics.arrays import Floats


def student(freedom: ArrayLike, tail: float = 0.025) -> Floats:
    """The standard errors by which a mean's limit lies from it, leaving this chance beyond."""
    return np.asarray(-special.stdtrit(np.asarray(freedom, float), tail))


def largest_share(seen: ArrayLike, trials: int, tail: float = 0.025) -> Floats:
    """Clopper and Pearson's upper limit for a chance."""
    seen = np.asarray(seen, float)
    return np.where(seen < trials, special.betaincinv(seen + 1, np.maximum(trials - seen, 1), 1 - tail), 1.0)
