"""Turns an expression into a function of normal populations. Each sum over a species is an integral.

The nodes of an inner integral may depend on the outer individual, as those of `x > other.x` must, so a
species is not one fixed set of points here.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ibm.model import Model
from ibm.model.expressions import (
    Aggregate,
    Density,
    Expression,
    Operation,
    QuantityOf,
    Role,
    Time,
    TraitOf,
    roles_read,
)
from ibm.model.operators import OPERATORS, constant_value
from ibm.model.parts import ClonalTrait, Species, Trait
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian import rules
from ibm.theory.gaussian.normal import Normal
from ibm.theory.gaussian.structure import switches, traits_read

MOST_POINTS = 3_000_000  # in one nest of integrals


class TooManyPoints(Exception):
    pass


@dataclass
class World:
    """What an expression is evaluated in, and how finely."""

    normals: Mapping[str, Normal]
    time: float
    level: int
    points: int = 1  # the most that any nest of integrals has taken so far, for each state


Scope = dict[Role, dict[str, Floats]]  # each individual's traits; all the arrays broadcast together
Function = Callable[[World, Scope], Any]


def compiled(expression: Expression, model: Model) -> Function:
    """Call the result with NumPy's warnings off: an unused branch of `where` may hold NaN."""
    if (known := constant_value(expression)) is not None:
        return lambda world, scope: known
    match expression:
        case Time():
            return lambda world, scope: world.time
        case Density(species):
            return lambda world, scope: world.normals[species].density
        case TraitOf(role, name):
            return lambda world, scope: scope[role][name]
        case QuantityOf(role, _, body):
            quantity = compiled(body, model)
            return lambda world, scope: quantity(world, {"self": scope.get(role, {})})
        case Operation(operator, arguments):
            operate, parts = OPERATORS[operator], [compiled(each, model) for each in arguments]
            return lambda world, scope: operate(*[part(world, scope) for part in parts])
        case Aggregate():
            return _aggregate(expression, model)
    raise TypeError(f"{expression} has no meaning for a normal population")


def _aggregate(node: Aggregate, model: Model) -> Function:
    body, outer = compiled(node.body, model), roles_read(node)
    members = Integral(node.body, "other", model.species[node.species], model)

    def evaluate(world: World, scope: Scope) -> Any:
        density = world.normals[node.species].density
        if not density.any():
            return 0.0
        inner, _, weights = members.place(world, {role: scope[role] for role in outer})
        value = body(world, inner)
        for weight in reversed(weights):
            value = (weight * value).sum(axis=0)
        return value * density if node.kind == "sum" else np.where(density == 0, 0, value)

    return evaluate


class Integral:
    """Over those traits of one individual that an expression reads, one trait inside the other."""

    def __init__(
        self, body: Expression, role: Role, species: Species, model: Model, inner: Role | None = None
    ) -> None:
        """`inner` is an individual whose integral lies within this one, and takes the shared switches."""
        self.role, self.species = role, species
        index = species.trait_names.index
        self.axes = tuple(sorted(map(index, traits_read(body, role))))
        self._switches: dict[int, list[Function]] = {axis: [] for axis in self.axes}
        for each in dict.fromkeys(switches(body, role)):
            if (read := traits_read(each, role)) and inner not in roles_read(each):
                self._switches[max(map(index, read))].append(compiled(each, model))

    def place(self, world: World, scope: Scope) -> tuple[Scope, list[Floats], list[Floats]]:
        """The scope with this individual at its nodes; and each axis's standard nodes, and its weights."""
        normal = world.normals[self.species.name]
        loadings = normal.loadings(self.axes)
        scope = {**scope, self.role: {}}
        nodes: list[Floats] = []
        weights: list[Floats] = []
        for k, axis in enumerate(self.axes):
            trait, sd = self.species.traits[axis], loadings[axis, k]
            centre = normal.mean[axis] + sum(loadings[axis, j] * nodes[j] for j in range(k))
            arrays = [each for traits in scope.values() for each in traits.values()]
            outer, varies = np.broadcast(sd, *arrays).shape, sd.any()
            breaks = [partial(_beyond, end, centre, sd) for end in _ends(trait, centre, sd, world.level)]
            for switch in self._switches[axis]:
                breaks.append(partial(self._switch, switch, world, scope, trait, centre, sd))
            _reserve(world, math.prod(outer[:-1]) * (rules.NODES[world.level] if varies else 1))
            if not varies:
                standard, weight = np.zeros((1,) * (len(outer) + 1)), np.ones((1,) * (len(outer) + 1))
            elif breaks:
                standard, weight = rules.piecewise(world.level, len(outer), breaks)
                _reserve(world, math.prod(outer[:-1]) * len(standard))
            else:
                standard, weight = rules.smooth(world.level, len(outer))
            scope[self.role][trait.name] = reflected(centre + sd * standard, trait)
            nodes.append(standard)
            weights.append(weight)
        return scope, nodes, weights

    def _switch(
        self, switch: Function, world: World, scope: Scope, trait: Trait, centre: Any, sd: Floats, at: Floats
    ) -> Any:
        traits = {**scope[self.role], trait.name: reflected(centre + sd * at, trait)}
        return switch(world, {**scope, self.role: traits})


def reflected(values: Floats, trait: Trait) -> Floats:
    """A normal tail beyond a trait's range is read where founders would be: rates may not exist outside."""
    if not isinstance(trait, ClonalTrait) or (math.isinf(trait.low) and math.isinf(trait.high)):
        return values
    if math.isinf(trait.high):
        return trait.low + np.abs(values - trait.low)
    if math.isinf(trait.low):
        return trait.high - np.abs(values - trait.high)
    width = trait.high - trait.low
    folded = trait.low + np.abs((values - trait.low + width) % (2 * width) - width)
    return np.where((trait.low <= values) & (values <= trait.high), values, folded)


def _ends(trait: Trait, centre: Any, sd: Floats, level: int) -> list[float]:
    ends = (trait.low, trait.high) if isinstance(trait, ClonalTrait) else ()
    return [end for end in ends if (np.abs(end - centre) < rules.reach(level) * sd).any()]


def _beyond(end: float, centre: Any, sd: Floats, at: Floats) -> Any:
    return centre + sd * at - end


def _reserve(world: World, points: int) -> None:
    if points > MOST_POINTS:
        raise TooManyPoints
    world.points = max(world.points, points)
