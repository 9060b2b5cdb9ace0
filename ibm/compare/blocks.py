"""Work on a sample, [replicate, point], a few points at a time, so that no step copies all of it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibm.numerics.arrays import Floats

CELLS = 400_000  # in a block, unless one point has more


def blocks(sample: Floats) -> Iterator[slice]:
    points = sample.shape[1]
    count = max(1, min(points, -(-sample.size // CELLS)))
    return (slice(points * each // count, points * (each + 1) // count) for each in range(count))


def by_point(statistic: Callable[..., Any], *samples: NDArray[Any]) -> Floats:
    """The statistic must treat each point by itself, and keep the points as its last axis."""
    parts = [statistic(*(each[:, block] for each in samples)) for block in blocks(samples[0])]
    return np.concatenate(parts, axis=-1)


def column_means(sample: Floats) -> Floats:
    """NaN where there are no values, without a warning."""
    return by_point(_means, sample)


def _means(sample: Floats) -> Floats:
    counts = np.isfinite(sample).sum(axis=0)
    means: Floats = np.nansum(sample, axis=0) / np.where(counts > 0, counts, np.nan)
    return means
