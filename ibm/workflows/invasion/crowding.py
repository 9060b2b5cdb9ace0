"""How few the invaders must be, and how many the residents, for a brief run to show the limit of rarity."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.invasion.growth import Members, Stretch
from ibm.theory.rates.graph import Term
from ibm.theory.rates.measure import Measure

_MEMBERS = 16  # that stand for a species
_LEAST_RESIDENTS = 100


def drawn(members: Members, count: int, offset: float) -> Mapping[str, Floats]:
    """The values of so many, spread evenly over the distribution. A uniform `offset` makes that unbiased."""
    below = np.cumsum(members.densities)
    points = below.searchsorted((np.arange(count) + offset) * below[-1] / max(count, 1), "right")
    return {name: each.take(points, mode="clip") for name, each in members.values.items()}


class Crowding:
    """The rates for each head in the model as written, from the start of a stretch."""

    def __init__(self, model: Model, stretch: Stretch, rare: Collection[str]) -> None:
        self._model, self._stretch, measure = model, stretch, Measure(model)
        changes = dict.fromkeys(model.species, measure.graph.zero)
        for each in model.structure.transitions:
            for role in each.removed:
                changes[each.participants[role]] -= measure.flux(each)
            for one in each.products:
                changes[one.species] += (
                    measure.flux(each, one) * one.count * (measure.recruited() if one.born else 1)
                )
        self._names = list(stretch.members)
        self._tape = measure.compile(changes[name] for name in self._names)
        self._rare = np.isin(self._names, list(rare))
        self._densities = np.array([each.densities.sum() for each in stretch.members.values()])
        self._values = {name: drawn(each, _MEMBERS, 0.5) for name, each in stretch.members.items()}

    @np.errstate(all="ignore")
    def bounds(self, bias: float, paces: Floats) -> tuple[float, float]:
        """The most density of invaders, and the least system size, that each alter their growth by `bias`."""
        size, rare, length = self._model.system_size, self._rare, self._stretch.length
        residents = np.where(rare, 0, self._densities)
        trace = 1e-6 / size  # of an individual, and so in no unit
        trace = max(trace, 1e-9 * min(residents[residents > 0], default=0))
        base = self._rates(residents, trace)
        senses = np.array(
            [self._shift(base, residents * (1 + 0.01 * each), trace)[0] for each in np.eye(len(rare))]
        )
        senses = np.maximum(100 * senses, 10 * senses.max()) * (
            residents * size > 1e-3
        )  # some act through others
        memory = np.minimum(length, 20 / paces)  # of a resident's disturbance
        density = trace
        while density < (0.02 if self._model.lottery else 1e15 * trace):
            shifts = self._shift(base, residents, 2 * density)
            if shifts[0] + np.sum(senses * shifts * memory / 2, where=~rare) > bias:
                break
            density *= 2
        counts = np.maximum(
            senses * np.maximum(3, paces * memory) / bias, np.minimum(residents * size, 1) * _LEAST_RESIDENTS
        )
        return density, float(np.max(counts / residents, initial=0, where=residents > 0))

    def _shift(self, base: Floats, residents: Floats, invaders: float) -> Floats:
        return np.asarray(np.nan_to_num(abs(self._rates(residents, invaders) - base), posinf=0).max(axis=1))

    def _rates(self, residents: Floats, invaders: float) -> Floats:
        """As [species, time]. The rare all have their joint rate."""
        rare, stretch = self._rare, self._stretch
        densities = np.where(
            rare, invaders * self._densities, residents * (1 - invaders * self._model.lottery)
        )
        times = (
            range(round(stretch.length))
            if self._model.discrete
            else stretch.length * np.array([0, 0.38, 0.9])
        )
        changes = np.array(
            [self._changes(dict(zip(self._names, densities, strict=True)), each) for each in times]
        ).T
        rates = np.where(rare[:, None], changes[rare].sum(axis=0) / invaders, changes / densities[:, None])
        return np.log(rates) if self._model.discrete else rates

    def _changes(self, densities: Mapping[str, float], time: float) -> list[float]:
        def read(term: Term) -> Any:
            kind, species, name, slot = term.detail
            if not species:
                return self._stretch.weather[int(time)][name] if kind == "environment" else np.float64(time)
            own = self._values.get(species, {})
            count = _MEMBERS if own else 1
            if kind == "weight":
                values = np.full(count, densities.get(species, 0) / count)
            else:
                values = own.get(name, np.full(count, self._model.species[species].starts.get(name, 0.0)))
            return values.reshape([-1 if axis == slot else 1 for axis in range(3)])

        return [float(np.sum(each)) for each in self._tape.reading(read)]
