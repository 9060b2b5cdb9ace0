"""One dimension of a grid: a window on an even lattice, and how normal steps fall on it."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ibm.numerics.arrays import Floats, Indices, reflected

Matrix = Floats | sparse.csr_array
REACH = 10  # standard deviations of a step that are followed
_DENSE = 60_000  # entries up to which a dense matrix is the quicker


@dataclass(frozen=True)
class Axis:
    """Cell k has its centre at origin + k × spacing, for first ≤ k < last.

    After the cells come the `point_masses`: founders without spread, and their unmutated line.
    """

    origin: float
    spacing: float
    first: int
    last: int
    point_masses: tuple[float, ...] = ()

    @property
    def cells(self) -> int:
        return self.last - self.first

    @cached_property
    def values(self) -> Floats:
        return np.append(self.origin + self.spacing * np.arange(self.first, self.last), self.point_masses)

    def cell_of(self, values: Floats) -> Indices:
        return np.rint((values - self.origin) / self.spacing).astype(np.int64)

    def spread(
        self, sources: Floats, sd: float, low: float = -math.inf, high: float = math.inf, reach: float = REACH
    ) -> sparse.csr_array:
        """Column j is where a normal step from sources[j] lands, reflected at low and high.

        What would leave the window stays in its last cell, where the grid will notice it.
        """
        sd = min(sd, 3 * (high - low))  # by then the reflected step is uniform to rounding
        positions = (sources - self.origin) / self.spacing
        nearest = np.rint(positions)
        offsets, kind = np.unique(np.round(positions - nearest, 9), return_inverse=True)
        kernels = np.array([lattice_normal(each, (sd / self.spacing) ** 2, reach) for each in offsets])
        width = kernels.shape[1]
        landed = nearest[:, None] + np.arange(width) - width // 2
        rows = self.cell_of(reflected(self.origin + self.spacing * landed, low, high))
        inside = (np.array([low, high]) - self.origin) / self.spacing
        if np.ceil(inside[0]) <= inside[1]:  # an end of the range need not be the edge of a cell
            rows = rows.clip(np.ceil(inside[0]), np.floor(inside[1])).astype(np.int64)
        rows = rows.clip(self.first, self.last - 1) - self.first
        entries = kernels[kind].ravel(), (rows.ravel(), np.arange(len(sources)).repeat(width))
        return sparse.csr_array(entries, shape=(len(self.values), len(sources)))

    def drawn(self, mean: float, sd: float, low: float = -math.inf, high: float = math.inf) -> Floats:
        """The distribution of founders, with its tails to the smallest numbers that there are."""
        if sd == 0 and mean in self.point_masses:
            return np.asarray(
                np.arange(len(self.values)) == self.cells + self.point_masses.index(mean), float
            )
        return np.asarray(self.spread(np.array([mean]), sd, low, high, reach=36).toarray()[:, 0])


def quickest(matrix: sparse.csr_array) -> Matrix:
    return matrix.toarray() if math.prod(matrix.shape) <= max(_DENSE, 4 * matrix.nnz) else matrix


def lattice_normal(mean: float, variance: float, reach: float = REACH) -> Floats:
    """Chances of the whole numbers around 0 with this mean (at most ½ in size) and, if possible, variance."""
    half = math.ceil(reach * math.sqrt(variance)) + 2
    if variance > 0.9:  # sampling the density then gets every moment right to 1e-6 or better
        chances = np.exp(-((np.arange(-half, half + 1) - mean) ** 2) / (2 * variance))
        return np.asarray(chances / chances.sum())
    split = np.array([max(-mean, 0), 1 - abs(mean), max(mean, 0)])
    return np.convolve(_narrow_normal(max(variance - abs(mean) * (1 - abs(mean)), 0), half - 1), split)


@lru_cache(maxsize=1000)
def _narrow_normal(variance: float, half: int) -> Floats:
    """Chances in proportion to q^(k²), with q set to give the variance."""
    squares = np.arange(-half, half + 1.0) ** 2
    ratio = variance / (2 + variance)
    for _ in range(50):
        chances = ratio**squares / (ratio**squares).sum()
        reached = chances @ squares
        if abs(reached - variance) <= 1e-13 * variance:
            break
        ratio *= (variance / reached) ** (reached / (chances @ squares**2 - reached**2))  # Newton, in logs
    return np.asarray(chances)
