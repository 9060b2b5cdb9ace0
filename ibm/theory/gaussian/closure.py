"""A model's equations for normal traits, over one flat state vector."""

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.blocks import Block, FixedBlock, spreads
from ibm.theory.gaussian.dynamics import NetFluxes, TransitionDynamics
from ibm.theory.gaussian.integrals import NormalMeasure
from ibm.theory.gaussian.normal import Normal
from ibm.theory.gaussian.tails import Tails
from ibm.theory.roots import conserved_totals
from ibm.theory.systems import DynamicalSystem

# Individuals that stand in for the founders of a species without any, so that its means are defined.
TRACE = 1e-10
_BATCH_POINTS = 40_000  # about what the processor's cache holds
_CHECK_STEPS, _RATE_CHECK_STEPS = 8, 64  # between two checks of quadrature and ranges, and of rates
_RECHECK = 0.05  # in a search, quadrature is checked once the state has moved by this share of its scales
_DISTANCES = np.append(0, 4.0 ** np.arange(-40, 40))


class Closure(DynamicalSystem):
    """The state holds every species' density, and then each species' block in turn."""

    tolerance, most_steps, is_costly = 1e-9, 1_000_000, True

    def __init__(self, model: Model, theory: str) -> None:
        self.model, self.theory, measure = model, theory, NormalMeasure(model)
        block, sd = FixedBlock if theory == "lande" else Block, spreads(model, fixed=theory == "lande")
        self._blocks = [block(species, model.system_size, sd) for species in model.species.values()]
        self._dynamics = [TransitionDynamics(each, measure) for each in model.structure.transitions]
        self._averages = [average for each in self._dynamics for average in each.averages]
        self._tails = Tails(measure, theory, self._dynamics)
        parts = [each.pack(each.founders.mean, each.founders.covariance) for each in self._blocks]
        self.start = np.concatenate([[each.founders.density for each in self._blocks], *parts])[:, 0]
        self.logged = self.start[: len(self._blocks)] > 0
        self._spreads = np.concatenate([each.scales for each in self._blocks])
        self.is_position = np.concatenate([each.is_mean for each in self._blocks]) > 0
        self._slices = [slice(*ends) for ends in pairwise(np.cumsum([len(self._blocks), *map(len, parts)]))]
        self._checks, self._refined = 0, np.full(len(self.start), np.inf)
        self._turnover = lru_cache(maxsize=1)(self._turnover_at)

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

    def fluxes(self, state: Floats, gross: Floats) -> Floats:
        """A trait far from its origin adds its own rounding to every entry that reads it."""
        turnover, scales = self._turnover(state.tobytes()), self.scales(state)
        own = np.repeat(turnover, [each.stop - each.start for each in self._slices])
        remoteness = ((gross != 0) * np.abs(state) / scales).max(axis=1, initial=1)
        return np.asarray(np.append(turnover, own) * scales * remoteness)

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
        """Totals of densities that never change, whatever the traits are; and traits that cannot vary."""
        size, rng = len(self._blocks), np.random.default_rng(0)

        def changes(densities: Floats) -> Floats:
            shifts = rng.uniform(0, 0.3, (len(self._spreads), densities.shape[1]))
            return self.changes(
                np.vstack([densities, self.start[size:, None] + self._spreads[:, None] * shifts])
            )[:size]

        totals = np.pad(conserved_totals(changes, self.start[:size]), ((0, 0), (0, len(self._spreads))))
        return np.vstack([totals, np.eye(len(self.start))[size:][self._spreads == 0]])

    @cached_property
    def _scales(self) -> Floats:
        """The mean of a trait that cannot vary has no spread, so its scale is measured from the rates."""
        size, scales = len(self._blocks), np.where(self._spreads > 0, self._spreads, 1.0)
        state = np.append(
            np.where(self.logged, self.start[:size], 1 / self.model.system_size), self.start[size:]
        )
        for entry in np.flatnonzero(self.is_position & (self._spreads == 0)):
            states = np.tile(state[:, None], len(_DISTANCES))
            states[size + entry] += _DISTANCES
            change = self.changes(states)[:size] / state[:size, None]
            still = np.abs(change - change[:, :1]) <= 1e-3 * self._turnover(state.tobytes())[:, None]
            scales[entry] = _DISTANCES[still.all(axis=0).argmin()] or np.abs(state[size + entry]) or 1
        return scales

    def _turnover_at(self, packed: bytes) -> Floats:
        """The rate per head at which members join or leave each species."""
        normals, turnover = self.normals(state := np.frombuffer(packed)), np.zeros(len(self._blocks))
        for each in self._dynamics:
            each.contribute(flows := NetFluxes(normals), 0)
            for k, name in enumerate(normals):
                turnover[k] += abs(flows.per_head[name].number[0])
                if state[k] and name in flows.from_outside:
                    turnover[k] += abs(flows.from_outside[name].number[0]) / state[k]
        return turnover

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
