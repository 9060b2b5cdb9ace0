"""How the events of a model move the density, the mean and the covariance of each normal species."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibm.model.structure.transitions import Transition
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.averages import Average, SelectionDifferential
from ibm.theory.gaussian.inheritance import Inheritance, selected
from ibm.theory.gaussian.integrals import NormalMeasure
from ibm.theory.gaussian.normal import MeanAndCovariance, Normal, outer


@dataclass
class NetFlux:
    """Net arrivals: their number, and their sums of u − m and of (u − m)(u − m)ᵀ − Σ.

    Divided by the density, these are the rates of change of the log density, of m and of Σ.
    """

    number: Floats
    shift: Floats
    spread: Floats

    @staticmethod
    def nothing(normal: Normal) -> "NetFlux":
        return NetFlux(*(np.zeros(each.shape) for each in (normal.density, normal.mean, normal.covariance)))

    def remove(self, factor: Floats | float, leavers: SelectionDifferential) -> None:
        self.number -= factor * leavers.rate
        self.shift -= factor * leavers.shift
        self.spread -= factor * leavers.spread

    def add(self, number: Floats, newcomers: MeanAndCovariance, normal: Normal) -> None:
        gap = newcomers[0] - normal.mean
        self.number += number
        self.shift += number * gap
        self.spread += number * (newcomers[1] - normal.covariance + outer(gap))


class NetFluxes:
    """Each species' flows. Its own events count per head, so that they stay exact when it is rare."""

    def __init__(self, normals: Mapping[str, Normal]) -> None:
        self.normals = normals
        self.per_head = {name: NetFlux.nothing(normal) for name, normal in normals.items()}
        self.from_outside: dict[str, NetFlux] = {}

    def into(self, name: str, transition: Transition) -> tuple[NetFlux, Floats | float]:
        """The account for this transition, and the densities that multiply its rate there."""
        involved = list(transition.participants.values())
        if name in involved:
            involved.remove(name)
            flow = self.per_head[name]
        else:
            flow = self.from_outside.setdefault(name, NetFlux.nothing(self.normals[name]))
        return flow, math.prod(self.normals[each].density for each in involved)


class TransitionDynamics:
    def __init__(self, transition: Transition, measure: NormalMeasure) -> None:
        self.transition, self._species = transition, measure.model.species
        self._rate = Average(
            measure, transition.rate.expression, transition.rate.place, transition.participants
        )
        # Of rate × probability, where the probability varies.
        self._successes = {
            each: Average(measure, transition.rate_of(each), each.probability.place, transition.participants)
            for each in transition.products
            if each.probability and each.fixed_probability is None
        }
        self._inheritance = {
            each: Inheritance(
                self._species[each.species],
                self._species.get(transition.source_of(each) or ""),
                born=each.born,
            )
            for each in transition.products
        }
        self.averages = [self._rate, *self._successes.values()]

    def can_fire(self, normals: Mapping[str, Normal]) -> bool:
        return all(normals[each].density.any() for each in self.transition.participants.values())

    def contribute(self, flows: NetFluxes, time: float) -> None:
        transition, normals = self.transition, flows.normals
        if not self.can_fire(normals):
            return
        rate, selections = self._rate(normals, time)
        for role in transition.removed:
            flow, factor = flows.into(transition.participants[role], transition)
            flow.remove(factor, selections[role])
        for product, inheritance in self._inheritance.items():
            average = self._successes.get(product)
            success, parents = (
                average(normals, time) if average else (rate * (product.fixed_probability or 0), selections)
            )
            parent = mate = None
            if product.source:
                source = normals[name := transition.participants[product.source]]
                parent = mate = selected(source, parents[product.source])
                if self._species[name].mating == "uniform":
                    mate = source.mean, source.covariance
                elif average:
                    mate = selected(source, selections[product.source])
            flow, factor = flows.into(product.species, transition)
            flow.add(factor * product.count * success, inheritance(parent, mate), normals[product.species])
