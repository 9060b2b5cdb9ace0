"""A model's equations for normal traits, over one flat state vector."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import AgeOf, reads
from ibm.model.parts import ClonalTrait, Species
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.dynamics import EventDynamics, Flows
from ibm.theory.gaussian.normal import Normal, coordinate_names, founders, heritable_axes

# Individuals that stand in for the founders of a species without any, so that its means are defined.
TRACE = 1e-10
_BATCH_POINTS = 40_000  # about what the processor's cache holds


class Block:
    """One species' part of the state: its density, its means, and the upper triangle of its covariance."""

    def __init__(self, species: Species, system_size: float) -> None:
        self.species, self.founders = species, founders(species, system_size)
        self._upper = np.triu_indices(len(self.founders.mean))

    @property
    def labels(self) -> list[str]:
        names = coordinate_names(self.species)
        pairs = zip(*self._upper, strict=True)
        return names + [f"var({names[i]})" if i == j else f"cov({names[i]}, {names[j]})" for i, j in pairs]

    @property
    def scales(self) -> Floats:
        """A standard deviation for each mean: the founders', or else that of a mutation, or else 1."""
        sd = np.sqrt(np.diag(self.founders.covariance[..., 0]))
        for axis, trait in enumerate(self.species.traits):
            if not sd[axis] and isinstance(trait, ClonalTrait):
                sd[axis] = trait.mutation_sd
        sd = np.where(sd > 0, sd, 1)
        return self.pack(sd, np.outer(sd, sd))

    def pack(self, mean: Floats, covariance: Floats) -> Floats:
        return np.concatenate([mean, covariance[self._upper]])

    def unpack(self, density: Floats, values: Floats) -> Normal:
        size = len(self.founders.mean)
        covariance = np.empty((size, size, len(density)))
        covariance[self._upper] = covariance[self._upper[::-1]] = values[size:]
        return Normal(density, values[:size], covariance)


class FixedBlock(Block):
    """Only the mean breeding values move. Traits have the same means, and the founders' covariance."""

    def __init__(self, species: Species, system_size: float) -> None:
        super().__init__(species, system_size)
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


class Closure:
    """The state holds every species' density, and then each species' block in turn."""

    def __init__(self, model: Model, theory: str, block: type[Block]) -> None:
        _require_applicable(model, theory)
        self.model, self.theory = model, theory
        self.blocks = [block(species, model.system_size) for species in model.species.values()]
        self.events = [EventDynamics(event, model) for event in model.events]
        self.labels = [*model.species, *(label for each in self.blocks for label in each.labels)]
        parts = [each.pack(each.founders.mean, each.founders.covariance) for each in self.blocks]
        self.start = np.concatenate([[each.founders.density for each in self.blocks], *parts])[:, 0]
        self.scales = np.concatenate([np.ones(len(self.blocks)), *(each.scales for each in self.blocks)])
        ends = np.cumsum([len(self.blocks), *map(len, parts)])
        self.slices = [slice(low, high) for low, high in pairwise(ends)]

    def normals(self, state: Floats) -> dict[str, Normal]:
        """Of one state, or of several in columns."""
        state = state.reshape(len(state), -1)
        return {
            block.species.name: block.unpack(state[k], state[self.slices[k]])
            for k, block in enumerate(self.blocks)
        }

    def refine(self, time: float, state: Floats) -> None:
        """Checks every quadrature at this state, and makes it finer where needed."""
        normals = self.normals(state)
        with np.errstate(all="ignore"):
            for event in self.events:
                for average in event.averages if event.can_fire(normals) else ():
                    average.refine(normals, time)

    @property
    def quadrature_error(self) -> float:
        return max((average.error for event in self.events for average in event.averages), default=0)

    def change(self, time: float, state: Floats, logarithmic: Collection[int] = ()) -> Floats:
        """The rate of change of a state, or of columns of them; if `logarithmic`, of a log density."""
        if state.ndim == 1:
            return self._change(time, state[:, None], logarithmic)[:, 0]
        points = max((average.points for event in self.events for average in event.averages), default=1)
        width = max(1, _BATCH_POINTS // points)
        chunks = (state[:, k : k + width] for k in range(0, state.shape[1], width))
        return np.hstack([self._change(time, each, logarithmic) for each in chunks])

    def _change(self, time: float, state: Floats, logarithmic: Collection[int]) -> Floats:
        flows, change = Flows(self.normals(state)), np.empty(state.shape)
        with np.errstate(all="ignore"):
            for event in self.events:
                event.contribute(flows, time)
            for k, block in enumerate(self.blocks):
                own, density = flows.per_head[block.species.name], state[k]
                change[k] = own.number if k in logarithmic else own.number * density
                change[self.slices[k]] = block.pack(own.shift, own.spread)
                if outside := flows.from_outside.get(block.species.name):
                    change[k] += outside.number / density if k in logarithmic else outside.number
                    trace = 0 if block.species.count else TRACE / self.model.system_size
                    change[self.slices[k]] += block.pack(outside.shift, outside.spread) / (
                        abs(density) + trace
                    )
        return change


def _require_applicable(model: Model, theory: str) -> None:
    if model.discrete:
        raise NotApplicable(
            model.place.describe(
                f"the {theory} theory is for continuous time, and this model takes discrete steps. "
                "Use mean-field."
            )
        )
    for formula in model.formulas:
        if reads(formula.expression, AgeOf):
            raise NotApplicable(
                formula.place.describe(
                    f"this reads age, and the {theory} theory does not follow ages. Use mean-field."
                )
            )
    for species in model.species.values():
        for trait in species.clonal_traits if theory == "lande" else ():
            if trait.start_sd == 0:
                raise NotApplicable(
                    model.place.at("species")
                    .at(species.name)
                    .at("traits")
                    .at(trait.name)
                    .describe(
                        "the lande theory holds a clonal trait's variance at start_sd², which is 0 here, so "
                        "the trait could never evolve. Give it a start_sd, or use moments."
                    )
                )
