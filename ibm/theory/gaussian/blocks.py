"""Each species' part of a closure's state, and the scale of each entry in it."""

import numpy as np

from ibm.model import Model
from ibm.model.parts import ClonalTrait, Species
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.normal import Normal, coordinate_names, founders, heritable_axes


def spreads(model: Model, *, fixed: bool) -> dict[str, float]:
    """For each coordinate, a distance by which a species' members, or those it comes from, may differ.

    It is zero for one that can never change. With `fixed` variances, mutation adds nothing.
    """
    found, starts = dict[str, float](), dict[str, float]()
    for species in model.species.values():
        normal, labels = founders(species), coordinate_names(species)
        starts |= dict(zip(labels, normal.mean[:, 0], strict=True))
        found |= dict(zip(labels, np.sqrt(normal.covariance[..., 0].diagonal()), strict=True))
        for label, trait in zip(labels, species.traits, strict=False):
            if isinstance(trait, ClonalTrait) and trait.mutates and not fixed:
                found[label] = found[label] or trait.mutation_sd
    links = [
        (origin, label)
        for each in model.structure.transitions
        for product in each.products
        for label in coordinate_names(model.species[product.species])
        if (origin := f"{each.source_of(product) or ''}{label.removeprefix(product.species)}") in found
    ]
    for _ in model.species:
        for origin, label in links:
            found[label] = found[label] or found[origin] or abs(starts[label] - starts[origin])
    return found


class Block:
    """One species' means, and the upper triangle of its covariance."""

    def __init__(self, species: Species, system_size: float, spreads: dict[str, float]) -> None:
        self.species, self.founders = species, founders(species, system_size)
        self._upper = np.triu_indices(len(self.founders.mean))
        self._sd = np.array([spreads[each] for each in coordinate_names(species)])
        self._varies = np.outer(self._sd > 0, self._sd > 0)[..., None]

    @property
    def labels(self) -> list[str]:
        names = coordinate_names(self.species)
        pairs = zip(*self._upper, strict=True)
        return names + [f"var({names[i]})" if i == j else f"cov({names[i]}, {names[j]})" for i, j in pairs]

    @property
    def scales(self) -> Floats:
        """Zero for an entry that never changes."""
        return self.pack(self._sd, np.outer(self._sd, self._sd))

    @property
    def is_mean(self) -> Floats:
        return self.pack(np.ones_like(self._sd), np.zeros((len(self._sd), len(self._sd))))

    def pack(self, mean: Floats, covariance: Floats) -> Floats:
        return np.concatenate([mean, covariance[self._upper]])

    def unpack(self, density: Floats, values: Floats) -> Normal:
        size = len(self.founders.mean)
        covariance = np.empty((size, size, len(density)))
        covariance[self._upper] = covariance[self._upper[::-1]] = values[size:]
        return Normal(density, values[:size], covariance * self._varies)


class FixedBlock(Block):
    """Only the mean breeding values move. Traits have the same means, and the founders' covariance."""

    def __init__(self, species: Species, system_size: float, spreads: dict[str, float]) -> None:
        super().__init__(species, system_size, spreads)
        self._heritable = heritable_axes(species)
        self._sexual = [species.traits.index(trait) for trait in species.sexual_traits]

    @property
    def labels(self) -> list[str]:
        return coordinate_names(self.species)[: len(self._heritable)]

    def pack(self, mean: Floats, covariance: Floats) -> Floats:
        return mean[self._heritable]

    def unpack(self, density: Floats, values: Floats) -> Normal:
        covariance = np.repeat(self.founders.covariance, len(density), axis=-1)
        return Normal(density, np.concatenate([values, values[self._sexual]]), covariance)
