"""The map for morphs, whose members differ in age at most. It runs many lanes of weather at once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ibm.model import Model
from ibm.model import expressions as nodes
from ibm.model.expressions import Expression
from ibm.model.operators import evaluate
from ibm.model.parts import Species
from ibm.numerics.arrays import Floats
from ibm.theory.discrete.steps import aged, checked, oldest_age, recruited_share, vital_formulas
from ibm.theory.validity import LARGEST_DENSITY, blow_up


@dataclass(eq=False)
class Morph:
    species: Species
    traits: dict[str, float]
    weights: Floats  # densities, as [age, lane]
    oldest: float

    @staticmethod
    def founding(model: Model, species: Species, lanes: int) -> Morph:
        traits = {trait.name: trait.start for trait in species.traits}
        weights = np.full((1, lanes), species.count / model.system_size)
        return Morph(species, traits, weights, oldest_age(model, species))

    @property
    def density(self) -> Floats:
        return np.asarray(self.weights.sum(0))


class Flows(NamedTuple):
    """What happened in one step. Lists are by morph, and arrays by lane."""

    survival: list[Floats]  # as [age, lane], or shorter along an axis on which it does not vary
    fecundity: list[Floats]
    share: Floats | float  # of the offspring that were recruited


@dataclass
class Moment:
    """All that formulas read. A value has the axes [own age, age of a sum's member, lane]."""

    morphs: list[Morph]
    step: int
    weather: Mapping[str, Floats]

    def survival(self, morph: Morph) -> Floats:
        return self._vital(morph, 0, 1)

    def fecundity(self, morph: Morph) -> Floats:
        return self._vital(morph, 1, math.inf)

    def _vital(self, morph: Morph, which: int, highest: float) -> Floats:
        formula = vital_formulas(morph.species)[which]
        return checked(
            formula, self._value(formula.expression, morph)[:, 0], morph.weights, highest, self.step
        )

    def _value(self, expression: Expression, own: Morph, other: Morph | None = None) -> Floats:
        def leaf(node: Expression) -> ArrayLike:
            match node:
                case nodes.EnvironmentValue(name):
                    return self.weather[name]
                case nodes.Density(species):
                    return self._density(species)
                case nodes.Aggregate(kind, species, body):
                    total = sum(self._sum(body, own, each) for each in self._members(species))
                    density = self._density(species) if kind == "mean" else 1.0
                    return total / np.where(density > 0, density, np.inf)
                case nodes.TraitOf("other") | nodes.AgeOf("other") | nodes.QuantityOf("other") if other:
                    return self._attribute(node, other).swapaxes(0, 1)
                case nodes.TraitOf() | nodes.AgeOf() | nodes.QuantityOf():
                    return self._attribute(node, own)
            return self.step

        return np.array(evaluate(expression, leaf), ndmin=3, copy=None)

    def _attribute(self, node: nodes.TraitOf | nodes.AgeOf | nodes.QuantityOf, morph: Morph) -> Floats:
        if isinstance(node, nodes.QuantityOf):
            return self._value(node.body, morph)
        values = [morph.traits[node.name]] if isinstance(node, nodes.TraitOf) else range(len(morph.weights))
        return np.array(values, dtype=float)[:, None, None]

    def _members(self, species: str) -> list[Morph]:
        return [morph for morph in self.morphs if morph.species.name == species]

    def _density(self, species: str) -> Floats:
        return np.asarray(sum(morph.density for morph in self._members(species)))

    def _sum(self, body: Expression, own: Morph, other: Morph) -> Floats:
        values = np.where(other.weights > 0, self._value(body, own, other), 0.0)
        return np.asarray((values * other.weights).sum(1, keepdims=True))


def advance(model: Model, moment: Moment) -> Flows:
    """Takes the morphs through one step."""
    morphs = moment.morphs
    with np.errstate(over="ignore", invalid="ignore"):
        survival, fecundity = list(map(moment.survival, morphs)), list(map(moment.fecundity, morphs))
        survivors = [morph.weights * each for morph, each in zip(morphs, survival, strict=True)]
        offspring = [(morph.weights * each).sum(0) for morph, each in zip(morphs, fecundity, strict=True)]
        share = recruited_share((each.sum(0) for each in survivors), offspring) if model.lottery else 1.0
        for morph, old, young in zip(morphs, survivors, offspring, strict=True):
            morph.weights = aged(old, young * share, morph.oldest)
            if not morph.weights.max() < LARGEST_DENSITY:
                raise blow_up(model, morph.species.name, moment.step + 1)
    return Flows(survival, fecundity, share)
