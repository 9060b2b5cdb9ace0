"""The map where the members of a species differ in age at most. It runs many lanes of weather at once."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import AGE, AgeOf, Aggregate, Expression, Operation, reads, walk
from ibm.model.operators import constant_value
from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import LARGEST_DENSITY, Stalled
from ibm.theory.rates.graph import Term
from ibm.theory.rates.measure import Individual, Measure
from ibm.theory.rates.tape import Tape
from ibm.theory.rates.validity import Validity
from ibm.theory.systems import failure

AGE_CLASSES = 5_000
_NEGLIGIBLE = 1e-20  # while the oldest class holds a smaller share, no older one is opened
_VANISHING = 1e-100


class AgeClasses(Measure):
    """A value has the axes [one individual's age, another's, lane]."""

    slots, clips = (0, 1), True

    def attribute(self, who: Individual, name: str) -> Term:
        starts = self.model.species[who.species].starts
        return super().attribute(who, name) if name == AGE else self.graph.number(starts[name])


class VitalRates(NamedTuple):
    """Those of one step. Lists are by species, and arrays as [age, lane], or shorter where nothing varies."""

    survival: list[Floats]
    fecundity: list[Floats]
    share: Floats  # of the offspring that were recruited


class Cohorts:
    def __init__(self, model: Model, lanes: int) -> None:
        self.model, self.step, self._measure = model, 0, (measure := AgeClasses(model))
        # Densities, as [age, lane].
        self.weights = {
            name: np.full((1, lanes), each.count / model.system_size) for name, each in model.species.items()
        }
        transitions = model.structure.transitions
        rates = list(map(measure.rate, transitions))
        self._tape = Tape([*rates, *map(measure.flux, transitions[1::2]), measure.recruited()])
        self._fecundity = cache(lambda name: Tape([rates[2 * list(model.species).index(name) + 1]]))
        self._validity = Validity(measure)
        self.rounded_away: dict[str, int] = {}  # the step at which a species fell below what a float holds
        self._oldest = {name: _oldest_age(model, name) for name in model.species}

    @property
    def densities(self) -> Floats:
        """As [species, lane]."""
        return np.array([each.sum(0) for each in self.weights.values()])

    def fecundity(self, species: str, weather: Mapping[str, Floats]) -> Floats:
        return self._values(self._fecundity(species), weather)[0]

    @np.errstate(over="ignore", invalid="ignore")
    def advance(self, weather: Mapping[str, Floats]) -> VitalRates:
        *values, share = self._values(self._tape, weather)
        rates, offspring = values[: 2 * len(self.weights)], values[2 * len(self.weights) :]
        self.step += 1
        for index, (name, weights) in enumerate(self.weights.items()):
            recruits = np.broadcast_to(offspring[index] * share, weights[:1].shape)
            self.weights[name] = _aged(weights * rates[2 * index], recruits, self._oldest[name])
            if not (largest := self.weights[name].max()) < LARGEST_DENSITY:
                raise failure(self.model, Stalled(self.step, index))
            if not largest and 0 < weights.max() < _VANISHING:
                self.rounded_away[name] = self.step
        return VitalRates(rates[::2], rates[1::2], share[0])

    def _values(self, tape: Tape, weather: Mapping[str, Floats]) -> list[Floats]:
        def read(term: Term) -> Any:
            kind, species, name, slot = term.detail
            if not species:
                return weather[name] if kind == "environment" else np.float64(self.step)
            values = (
                self.weights[species]
                if kind == "weight"
                else np.arange(len(self.weights[species]) + 0.0)[:, None]
            )
            return values[None] if slot else values[:, None]

        self._measure.suspect = False
        values = tape.reading(read)
        if self._measure.suspect:
            self._validity.require(read, self.step, slack=0)
        return [each[:, 0] if each.ndim == 3 else each.reshape(1, -1) for each in values]


def _oldest_age(model: Model, name: str) -> float:
    """The age from which the model tells the species' members apart no more."""
    own = [each.rate.expression for each in model.structure.transitions if each.participants["self"] == name]
    nodes = (node for formula in model.formulas for node in walk(formula.expression))
    sums = [node.body for node in nodes if isinstance(node, Aggregate) and node.species == name]
    return max(map(_last_threshold, [*own, *sums]))


def _last_threshold(expression: Expression) -> float:
    if not reads(expression, AgeOf):
        return 0
    match expression:
        case AgeOf():
            return math.inf
        case Operation("<" | "<=" | ">" | ">=" | "min", (AgeOf(), limit) | (limit, AgeOf())):
            if (value := constant_value(limit)) is not None and math.isfinite(value):
                return max(math.floor(value) + 1, 0)
    return max(map(_last_threshold, expression.children))


def _aged(survivors: Floats, recruits: Floats, oldest: float) -> Floats:
    """The next step's densities, with age along the first axis."""
    classes = np.concatenate([recruits, survivors])
    if len(survivors) > oldest or (survivors[-1] <= _NEGLIGIBLE * classes.sum(0)).all():
        classes[-2] += classes[-1]
        return classes[:-1]
    if len(classes) > AGE_CLASSES:
        raise NotApplicable(
            f"individuals outlive the map's limit of {AGE_CLASSES:,} ages. "
            "If the old are alike, write min(age, 100) in place of age."
        )
    return classes
