"""How the events of a model move the density, the mean and the covariance of each normal species."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibm.model import Model
from ibm.model.expressions import Operation
from ibm.model.operators import constant_value
from ibm.model.parts import Addition, Event, Participant
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.averages import Average, Selection
from ibm.theory.gaussian.inheritance import Inheritance, selected
from ibm.theory.gaussian.normal import Moments, Normal, outer


@dataclass
class Flow:
    """Net arrivals: their number, and their sums of u − m and of (u − m)(u − m)ᵀ − Σ.

    Divided by the density, these are the rates of change of the log density, of m and of Σ.
    """

    number: Floats
    shift: Floats
    spread: Floats

    @staticmethod
    def nothing(normal: Normal) -> "Flow":
        return Flow(*(np.zeros(each.shape) for each in (normal.density, normal.mean, normal.covariance)))

    def remove(self, factor: Floats | float, leavers: Selection) -> None:
        self.number -= factor * leavers.rate
        self.shift -= factor * leavers.shift
        self.spread -= factor * leavers.spread

    def add(self, number: Floats, newcomers: Moments, normal: Normal) -> None:
        gap = newcomers[0] - normal.mean
        self.number += number
        self.shift += number * gap
        self.spread += number * (newcomers[1] - normal.covariance + outer(gap))


class Flows:
    """Each species' flows. Its own events count per head, so that they stay exact when it is rare."""

    def __init__(self, normals: Mapping[str, Normal]) -> None:
        self.normals = normals
        self.per_head = {name: Flow.nothing(normal) for name, normal in normals.items()}
        self.from_outside: dict[str, Flow] = {}

    def into(self, name: str, event: Event) -> tuple[Flow, Floats | float]:
        """The account for this event, and the densities that multiply its rate there."""
        involved = [each for each in (event.actor, event.partner) if each]
        if name in involved:
            involved.remove(name)
            flow = self.per_head[name]
        else:
            flow = self.from_outside.setdefault(name, Flow.nothing(self.normals[name]))
        return flow, math.prod(self.normals[each].density for each in involved)


@dataclass(frozen=True)
class _Batch:
    addition: Addition
    inheritance: Inheritance
    size: float  # the count, times the probability if that is constant
    average: Average | None  # of rate × probability, if it is not


class EventDynamics:
    def __init__(self, event: Event, model: Model) -> None:
        self.event, self._model = event, model
        self._rate = Average(event.rate.expression, event.rate.place, event, model)
        self._batches = [self._batch(each) for each in event.additions]
        self.averages = [self._rate, *(each.average for each in self._batches if each.average)]
        self._conversion = None
        if event.becomes and event.actor:
            target, source = model.species[event.becomes], model.species[event.actor]
            self._conversion = Inheritance(target, source, born=False)

    def _batch(self, addition: Addition) -> _Batch:
        species, chance = self._model.species, addition.probability
        parent = self.event.species_of(addition.parent)
        inheritance = Inheritance(species[addition.species], species[parent] if parent else None, born=True)
        if (known := constant_value(chance.expression)) is not None:
            return _Batch(addition, inheritance, addition.count * known, None)
        product = Operation("*", (self.event.rate.expression, chance.expression))
        average = Average(product, chance.place, self.event, self._model)
        return _Batch(addition, inheritance, addition.count, average)

    def can_fire(self, normals: Mapping[str, Normal]) -> bool:
        return all(normals[each].density.any() for each in (self.event.actor, self.event.partner) if each)

    def contribute(self, flows: Flows, time: float) -> None:
        event, normals = self.event, flows.normals
        if not self.can_fire(normals):
            return
        rate, selections = self._rate(normals, time)
        for participant, selection in selections.items():
            if participant in event.removes or (participant == "actor" and event.becomes):
                flow, factor = flows.into(self._name(participant), event)
                flow.remove(factor, selection)
        if self._conversion and event.becomes:
            converts = self._conversion(selected(normals[self._name("actor")], selections["actor"]), None)
            flow, factor = flows.into(event.becomes, event)
            flow.add(factor * rate, converts, normals[event.becomes])
        for batch in self._batches:
            success, parents = batch.average(normals, time) if batch.average else (rate, selections)
            parent = mate = None
            if role := batch.addition.parent:
                source = normals[self._name(role)]
                parent = mate = selected(source, parents[role])
                if self._model.species[self._name(role)].mating == "uniform":
                    mate = source.mean, source.covariance
                elif batch.average:
                    mate = selected(source, selections[role])
            target = batch.addition.species
            flow, factor = flows.into(target, event)
            flow.add(factor * batch.size * success, batch.inheritance(parent, mate), normals[target])

    def _name(self, participant: Participant) -> str:
        name = self.event.species_of(participant)
        assert name is not None
        return name
