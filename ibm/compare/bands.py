"""One confidence band for many means at once. Samples are [replicate, point], with NaN where missing."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ibm.compare.blocks import column_means
from ibm.numerics.arrays import Floats
from ibm.numerics.intervals import student

_ROTATIONS = 4000
_MOST_ROWS = 1000  # enough to learn how the points are correlated
_MOST_CELLS = 2_000_000  # past this Bonferroni's bound is used: a little wider, and free


class Band(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats
    error: Floats  # the mean's standard error


def pointwise_tail(blocks: Iterable[Floats], risk: float) -> float:
    """The one-sided risk to take at each point, so that all intervals hold together but for `risk`.

    Neighbouring times move together, so Bonferroni's bound is needlessly wide. For normal data, the largest
    correlation of the points' residuals with a random direction has the law of the largest t statistic
    (of a sample smaller by one). The directions are fixed, so the band depends on the sample alone.
    It comes in blocks of points.
    """
    points, heads = 0, []
    for block in blocks:
        varying = (_residuals(block) ** 2).sum(axis=0) > 1e-20
        points, rows = points + int(varying.sum()), min(len(block), _MOST_ROWS)
        if rows * points <= _MOST_CELLS:
            heads.append(_residuals(block[:rows, varying]))
    bonferroni = risk / 2 / max(1, points)
    if rows < 4 or not 0 < rows * points <= _MOST_CELLS:
        return bonferroni
    residuals = np.hstack(heads)
    lengths = np.linalg.norm(residuals, axis=0)
    silent = lengths < 1e-10  # they vary only in later rows, so each counts as a point of its own
    shapes = (residuals[:, ~silent] / lengths[~silent]).astype(np.float32)
    shares = np.array_split(_directions(len(shapes)), 1 + shapes.shape[1] // 500)  # to bound the memory
    largest = [np.abs(each @ shapes).max(axis=1, initial=0) for each in shares]
    critical = min(1.0, float(np.quantile(np.concatenate(largest), 1 - risk)))
    tail = special.betainc((len(shapes) - 2) / 2, 0.5, 1 - critical**2) / 2
    effective_points = risk / 2 / np.clip(tail, bonferroni, risk / 2) + silent.sum()
    return max(bonferroni, float(risk / 2 / effective_points))


def band(sample: Floats, tail: float, jump: Floats | float = 0.0) -> Band:
    """Student's interval at each point, widened where a sample is apt to mislead.

    `jump` is what one event changes in one replicate: an event that no replicate has met may still happen.
    """
    counts = np.isfinite(sample).sum(axis=0)
    size = np.maximum(counts, 2)
    mean, residuals = column_means(sample), _residuals(sample)
    squares = (residuals**2).sum(axis=0)
    error = np.sqrt(squares / (size - 1) / size)
    half = student(size - 1, tail) * error
    # With a long upper tail, a low mean comes with a low variance. So, as in Wilson's interval for a share,
    # let the variance follow the candidate mean, at the slope that the third moment gives.
    normal = -special.ndtri(tail)
    lean = normal / 2 * (residuals**2 * residuals).sum(axis=0) / np.maximum(squares, 1e-100) ** 1.5
    unseen = jump * normal**2 / (size + normal**2)
    below, above = (
        np.where(counts > 1, np.maximum(half * (side + np.hypot(1, side)), unseen), np.inf)
        for side in (np.maximum(-lean, 0), np.maximum(lean, 0))
    )
    centre = np.nan_to_num(mean)
    return Band(mean, centre - below, centre + above, error)


@lru_cache(maxsize=8)
def _directions(size: int) -> NDArray[np.float32]:
    directions = np.random.default_rng(0).standard_normal((_ROTATIONS, size), dtype=np.float32)
    directions -= directions.mean(axis=1, keepdims=True)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions


def _residuals(sample: Floats) -> Floats:
    return np.nan_to_num(sample - column_means(sample))
