"""A species as a normal distribution.

Its coordinates are the species' traits, in order, and then the breeding values of the sexual ones.
Every array ends in an axis over a batch of states, so that a whole Jacobian takes one pass.
"""

from dataclasses import dataclass, field

import numpy as np

from ibm.model.parts import ClonalTrait, Species
from ibm.numerics.arrays import Floats

MeanAndCovariance = tuple[Floats, Floats]


@dataclass(frozen=True)
class Normal:
    density: Floats
    mean: Floats
    covariance: Floats
    _loadings: dict[tuple[int, ...], Floats] = field(default_factory=dict, init=False, repr=False)

    def loadings(self, axes: tuple[int, ...]) -> Floats:
        """The covariance of each coordinate with the independent standard normals that span `axes`.

        These are columns of a Cholesky factor. An axis without variance of its own gives zeros.
        """
        if axes not in self._loadings:
            columns = np.zeros((len(self.mean), len(axes), len(self.density)))
            for k, axis in enumerate(axes):
                rest = self.covariance[axis] - (columns[:, :k] * columns[axis, :k]).sum(axis=1)
                varies = rest[axis] > 1e-14 * np.abs(self.covariance[axis, axis])
                columns[:, k] = rest / np.sqrt(np.where(varies, rest[axis], np.inf))
            self._loadings[axes] = columns
        return self._loadings[axes]


def outer(vector: Floats) -> Floats:
    return vector[:, None] * vector


def mapped(linear: Floats, mean: Floats, covariance: Floats) -> MeanAndCovariance:
    """The moments of `linear` times a vector that has these."""
    return (linear * mean).sum(axis=1), np.einsum("ijb,jkb,lkb->ilb", linear, covariance, linear)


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
    return Normal(np.array([species.count / system_size]), mean[:, None], covariance[..., None])
