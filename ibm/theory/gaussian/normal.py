"""A species as a normal distribution.

Its coordinates are the species' traits, in order, and then the breeding values of the sexual ones.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ibm.model.operators import Floats
from ibm.model.parts import ClonalTrait, Species


@dataclass(frozen=True)
class Normal:
    density: float
    mean: Floats
    covariance: Floats
    _loadings: dict[tuple[int, ...], Floats] = field(default_factory=dict, init=False, repr=False)

    def loadings(self, axes: tuple[int, ...]) -> Floats:
        """The covariance of each coordinate with the independent standard normals that span `axes`.

        These are columns of a Cholesky factor. An axis without variance of its own gives zeros.
        """
        if axes not in self._loadings:
            columns = np.zeros((len(self.mean), len(axes)))
            for k, axis in enumerate(axes):
                rest = self.covariance[axis] - columns[:, :k] @ columns[axis, :k]
                if rest[axis] > 1e-14 * abs(self.covariance[axis, axis]):
                    columns[:, k] = rest / math.sqrt(rest[axis])
            self._loadings[axes] = columns
        return self._loadings[axes]


def heritable_axes(species: Species) -> list[int]:
    """For each trait, the coordinate that offspring inherit: its breeding value, or a clonal trait itself."""
    extra = iter(range(len(species.traits), 2 * len(species.traits)))
    return [k if isinstance(each, ClonalTrait) else next(extra) for k, each in enumerate(species.traits)]


def coordinate_names(species: Species) -> list[str]:
    names = [f"{species.name}.{trait.name}" for trait in species.traits]
    return names + [f"{species.name}.{trait.name}.genetic" for trait in species.sexual_traits]


def founders(species: Species, system_size: float = 1) -> Normal:
    size = len(species.traits) + len(species.sexual_traits)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for axis, (trait, heritable) in enumerate(zip(species.traits, heritable_axes(species), strict=True)):
        both = [axis, heritable]
        mean[both] = trait.start
        if isinstance(trait, ClonalTrait):
            covariance[axis, axis] = trait.start_sd**2
        else:
            covariance[np.ix_(both, both)] = trait.genetic_variance
            covariance[axis, axis] += trait.environmental_variance
    return Normal(species.count / system_size, mean, covariance)
