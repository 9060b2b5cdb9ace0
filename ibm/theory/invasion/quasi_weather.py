"""Quasi-random weather: Sobol points, which fill the space of environments far more evenly than chance."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ibm.model import Model
from ibm.model.weather import from_normals
from ibm.numerics.arrays import Floats

GROUPS = 16  # independent random shifts of the points, whose spread gives every standard error
_BITS = 52


@lru_cache(maxsize=8)
def _sobol(count: int, dimension: int) -> NDArray[np.uint64]:
    """In the order of one more coordinate, so that the points also spread evenly over any sorted list."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension + 1, scramble=False).random(count)
    return (points[np.argsort(points[:, 0]), 1:] * 2.0**_BITS).astype(np.uint64)


def series_period(model: Model) -> int:
    """The steps after which every series that is met in order starts again."""
    return math.lcm(*(len(each.series) for each in model.environments if not each.is_random))


class QuasiWeather:
    """Each point is a row of standard normals. Taken alone, it is exactly a random draw."""

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self._environments = model.environments
        self._random = random
        # What each coordinate decides. Of the second of a tail-associated pair, only the size counts.
        roles: list[str] = []
        for each in model.environments:
            if each.series:
                roles += ["row"] * each.is_random
            else:
                roles += ["value"] * len(each.names) if each.distribution == "normal" else ["value", "size"]
        self._roles = np.array(roles, dtype=str)
        self.dimension = len(roles)
        self.period = series_period(model)

    def draw(self, count: int) -> Floats:
        """Fresh points as [group × count, coordinate], where `count` is a power of two."""
        if not self.dimension:
            return np.empty((GROUPS * count, 0))
        shifts = self._random.integers(2**_BITS, size=(GROUPS, 1, self.dimension), dtype=np.uint64)
        uniforms = ((_sobol(count, self.dimension) ^ shifts) + 0.5) / 2.0**_BITS
        return ndtri(uniforms).reshape(-1, self.dimension)

    def values(self, points: Floats, step: int) -> dict[str, Floats]:
        """Each variable at each point."""
        found: dict[str, Floats] = {}
        first = 0
        for each in self._environments:
            if not each.is_random:
                columns = np.tile(each.rows[step % len(each.rows)], (len(points), 1))
            elif each.series:
                rows = (ndtr(points[:, first]) * len(each.rows)).astype(np.intp)
                columns, first = each.rows.take(rows, axis=0, mode="clip"), first + 1
            else:
                last = first + len(each.names)
                columns, first = from_normals(each, points[:, first:last]), last
            found |= dict(zip(each.names, columns.T, strict=True))
        return found

    def tilted(self, points: Floats, tilt: Floats) -> tuple[Floats, Floats]:
        """The points moved by `tilt`, and the weights that keep a mean over them unbiased.

        The mean of exp(6 Z) is carried by one draw in a billion, so the points must be sent there.
        """
        moved = points + tilt
        pull = moved * tilt
        sized = self._roles == "size"
        pull[:, sized] = np.logaddexp(pull[:, sized], -pull[:, sized]) - math.log(2)
        return moved, np.exp(tilt @ tilt / 2 - pull @ np.ones(self.dimension))

    def centre(self, points: Floats, weights: Floats) -> Floats:
        """The tilt that sends points to where the weights lie."""
        if not 0 < weights.sum() < math.inf:
            return np.zeros(self.dimension)
        mean = weights @ np.where(self._roles == "size", np.abs(points), points) / weights.sum()
        return np.where(self._roles == "row", 0.0, mean)
