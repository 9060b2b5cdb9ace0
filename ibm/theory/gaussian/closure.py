"""A model's equations for normal traits, over one flat state vector."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ibm.model import Model
from ibm.model.parts import ClonalTrait, Species
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.dynamics import NetFluxes, TransitionDynamics
from ibm.theory.gaussian.integrals import NormalMeasure
from ibm.theory.gaussian.normal import Normal, coordinate_names, founders, heritable_axes
from ibm.theory.gaussian.tails import Tails
from ibm.theory.roots import conserved_totals
from ibm.theory.systems import DynamicalSystem

# Individuals that stand in for the founders of a species without any, so that its means are defined.
TRACE = 1e-10
_BATCH_POINTS = 40_000  # about what the processor's cache holds
_CHECK_STEPS, _RATE_CHECK_STEPS = 8, 64  # between two checks of quadrature and ranges, and of rates
_RECHECK = 0.05  # in a search, quadrature is checked once the state has moved by this share of its scales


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


class Closure(DynamicalSystem):
    """The state holds every species' density, and then each species' block in turn."""

    tolerance, most_steps, is_costly = 1e-9, 1_000_000, True

    def __init__(self, model: Model, theory: str) -> None:
        self.model, self.theory, measure = model, theory, NormalMeasure(model)
        block = FixedBlock if theory == "lande" else Block
        self._blocks = [block(species, model.system_size) for species in model.species.values()]
        self._dynamics = [TransitionDynamics(each, measure) for each in model.structure.transitions]
        self._averages = [average for each in self._dynamics for average in each.averages]
        self._tails = Tails(measure, theory, self._dynamics)
        parts = [each.pack(each.founders.mean, each.founders.covariance) for each in self._blocks]
        self.start = np.concatenate([[each.founders.density for each in self._blocks], *parts])[:, 0]
        self.logged = self.start[: len(self._blocks)] > 0
        self._scales = np.concatenate([each.scales for each in self._blocks])
        self._slices = [slice(*ends) for ends in pairwise(np.cumsum([len(self._blocks), *map(len, parts)]))]
        self._checks, self._refined = 0, np.full(len(self.start), np.inf)

    @property
    def labels(self) -> list[str]:
        return [*self.model.species, *(label for each in self._blocks for label in each.labels)]

    @property
    def notes(self) -> tuple[str, ...]:
        error = max((each.error for each in self._averages), default=0)
        note = f"Averages over the traits have a relative error of up to {error:.0e}."
        return (*self._tails.notes, *[note] * (error > 1e-8))

    def other_scales(self, densities: Floats) -> Floats:
        return self._scales

    def normals(self, state: Floats) -> dict[str, Normal]:
        """Of one state, or of several in columns."""
        state = state.reshape(len(state), -1)
        return {
            block.species.name: block.unpack(state[k], state[self._slices[k]])
            for k, block in enumerate(self._blocks)
        }

    def change(self, state: Floats, time: float = 0) -> Floats:
        return self._change(state[:, None], time)[:, 0]

    def changes(self, states: Floats, time: float = 0) -> Floats:
        width = max(1, _BATCH_POINTS // max((each.points for each in self._averages), default=1))
        return np.hstack(
            [self._change(states[:, k : k + width], time) for k in range(0, states.shape[1], width)]
        )

    def check(self, state: Floats, time: float | None, *, thorough: bool = True) -> None:
        self._checks += 1
        if thorough or self._checks % _CHECK_STEPS == 0:
            self._tails.check_ranges(self.normals(state), time)
            if thorough or self._checks % _RATE_CHECK_STEPS == 0:
                self._tails.check_rates(self.normals(state), time)
            self._refine(state, time or 0)

    def admits(self, state: Floats) -> bool:
        if any((each.covariance.diagonal() < 0).any() for each in self.normals(state).values()):
            return False
        if (np.abs(state - self._refined) > _RECHECK * self.scales(state)).any():
            self._refine(state, 0)
        return True

    @cached_property
    def conserved(self) -> Floats:
        """Totals of densities that never change, whatever the traits are."""
        size, rng = len(self._blocks), np.random.default_rng(0)

        def changes(densities: Floats) -> Floats:
            shifts = rng.uniform(0, 0.3, (len(self._scales), densities.shape[1]))
            return self.changes(
                np.vstack([densities, self.start[size:, None] + self._scales[:, None] * shifts])
            )[:size]

        return np.pad(conserved_totals(changes, self.start[:size]), ((0, 0), (0, len(self._scales))))

    @np.errstate(all="ignore")
    def _refine(self, state: Floats, time: float) -> None:
        """Checks every quadrature at this state, and makes it finer where needed."""
        normals, self._refined = self.normals(state), state
        for each in self._dynamics:
            for average in each.averages if each.can_fire(normals) else ():
                average.refine(normals, time)

    def _change(self, states: Floats, time: float) -> Floats:
        if self._refined[0] == np.inf:  # no state has been met yet
            self._refine(states[:, 0], time)
        flows, change = NetFluxes(self.normals(states)), np.empty(states.shape)
        for each in self._dynamics:
            each.contribute(flows, time)
        for k, (block, part) in enumerate(zip(self._blocks, self._slices, strict=True)):
            own = flows.per_head[block.species.name]
            change[k], change[part] = own.number * states[k], block.pack(own.shift, own.spread)
            if outside := flows.from_outside.get(block.species.name):
                trace = 0 if block.species.count else TRACE / self.model.system_size
                change[k] += outside.number
                change[part] += block.pack(outside.shift, outside.spread) / (abs(states[k]) + trace)
        return change
