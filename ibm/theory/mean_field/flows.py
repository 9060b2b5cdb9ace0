"""The mean-field equations on a grid: what each event takes from each point, and brings to it."""

import math
from typing import NamedTuple

import numpy as np

from ibm.model.operators import constant_value
from ibm.model.parts import Event
from ibm.numerics.arrays import Floats
from ibm.theory.atoms import Community
from ibm.theory.mean_field.grid import Grid, Weights
from ibm.theory.validity import invalid_shares

_FASTEST = 1e100  # stands in for a rate that overflows, far out in a tail


class Balance(NamedTuple):
    """The state changes at gain - loss × state."""

    gain: Floats
    loss: Floats
    renewal: Floats  # roughly the part of the gain that is in proportion to the point's own density, per head


class Flows:
    """The state is all species' weights in one vector. NumPy's warnings are the caller's to silence."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.model = grid, grid.model
        sizes = [math.prod(each.shape) for each in grid.points.values()]
        self.starts = np.cumsum([0, *sizes[:-1]])
        self._parts = [
            (name, slice(start, start + size), each.shape)
            for (name, each), start, size in zip(grid.points.items(), self.starts, sizes, strict=True)
        ]
        self.size = sum(sizes)
        self.suspect = False  # whether some point had an invalid rate since the last check
        self._certain = {
            id(each)
            for event in self.model.events
            for each in event.additions
            if constant_value(each.probability.expression) == 1
        }
        self._cost: float | None = None

    def packed(self, weights: Weights) -> Floats:
        return np.concatenate([np.ravel(each) for each in weights.values()])

    def unpacked(self, state: Floats) -> Weights:
        return {name: state[part].reshape(shape) for name, part, shape in self._parts}

    def change(self, state: Floats, time: float = 0) -> Floats:
        """The derivative; in discrete time, the change over one step."""
        if self.model.discrete:
            return self._next_generation(state, time) - state
        gain, loss, _ = self.balance(state, time)
        return gain - loss * state

    def balance(self, state: Floats, time: float) -> Balance:
        community = self.grid.community(self.unpacked(state), time)
        result = Balance(*np.zeros((3, self.size)))
        gain, loss, renewal = map(self.unpacked, result)
        for event in self.model.events:
            self._add(event, community, gain, loss, renewal)
        if self._cost is None:  # in units of about a nanosecond, so that budgets do not depend on the machine
            kernels = sum(np.size(each) for each in community.scene.lasting.values())
            self._cost = (40_000 + 25 * self.size / len(self._parts)) * len(self.model.events) + kernels
        self.grid.work[0] += self._cost
        return result

    def check(self, state: Floats, time: float | None) -> None:
        """Raises if a formula is invalid for more than a negligible share of a species."""
        slack = 1e-5 * float(self.balance(state, time or 0).loss @ state / (state.sum() or np.inf)) + 1e-7
        community = self.grid.community(self.unpacked(state), time or 0)
        for key, share in invalid_shares(self.model, community, time, slack).items():
            self.grid.invalid[key] = max(share, self.grid.invalid.get(key, 0))
        self.suspect = False

    def _add(
        self, event: Event, community: Community, gain: Weights, loss: Weights, renewal: Weights
    ) -> None:
        grid, weights = self.grid, community.weights
        rates: dict[tuple[str, int | None], Floats] = {}

        def rate(participant: str, addition: int | None = None) -> Floats:
            if (participant, addition) not in rates:
                name = getattr(event, participant)
                value = community.lean_rate(event, participant, grid.points[name] if name else None, addition)
                rates[participant, addition] = self._valid(value, event)
            return rates[participant, addition]

        for participant in event.removes:
            loss[getattr(event, participant)] += rate(participant)
        if event.becomes and event.actor:
            loss[event.actor] += rate("actor")
            gain[event.becomes] += grid.converts(event.actor, event.becomes)(
                rate("actor") * weights[event.actor]
            )
        for index, addition in enumerate(event.additions):
            role, parent = addition.parent or "actor", event.species_of(addition.parent)
            births = rate(role, None if id(addition) in self._certain else index) * addition.count
            flux = births * weights[name] if (name := event.species_of(role)) else births
            transfer, mates = grid.offspring(parent, addition.species), None
            if parent and transfer.needs_mates:
                weighted = self.model.species[parent].mating == "weighted"
                mates = rate(role) * weights[parent] if weighted else weights[parent]
            gain[addition.species] += transfer(flux if parent else flux.sum(), mates)
            if parent == addition.species and not grid.age_step:
                renewal[parent] += (
                    births if transfer.keeps_place else flux.sum() / (weights[parent].sum() or np.inf)
                )

    def _valid(self, rates: Floats, event: Event) -> Floats:
        """Invalid rates count as zero here, and `check` decides whether they matter."""
        if np.minimum.reduce(rates, None) >= 0 and np.maximum.reduce(rates, None) < _FASTEST:
            return rates
        self.suspect = True
        return np.asarray(np.nan_to_num(rates, posinf=0 if event.additions else _FASTEST).clip(0, _FASTEST))

    def _next_generation(self, state: Floats, time: float) -> Floats:
        weights = self.unpacked(state)
        community, survivors, young = self.grid.community(weights, time), {}, {}
        for name, species in self.model.species.items():
            assert species.survival and species.fecundity
            survivors[name], parents = (
                np.nan_to_num(community.value(each.expression, self.grid.points[name]), posinf=0).clip(0)
                * weights[name]
                for each in (species.survival, species.fecundity)
            )
            young[name] = self.grid.offspring(name, name)(
                parents, parents if species.mating == "weighted" else weights[name]
            )
        stay, join = self.packed(self.grid.aged(survivors)), self.packed(young)
        return stay + join * ((1 - stay.sum()) / (join.sum() or np.inf) if self.model.lottery else 1)
