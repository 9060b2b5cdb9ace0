"""Compiles expressions to NumPy closures over weighted points. `atoms` is the way in.

A value is a scalar or has six axes: two each for the actor, the partner and the member of a sum.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import expressions as nodes
from ibm.model.expressions import Expression, Role, roles_read
from ibm.model.operators import OPERATORS, constant_value
from ibm.model.parts import Event
from ibm.numerics.arrays import Floats
from ibm.theory.factors import AGE, Product, attributes_read, is_fixed, products

FIRST_AXIS: dict[Role, int] = {"self": 0, "partner": 2, "other": 4}
MAX_PAIRS = 20_000_000  # values of one kernel: 160 MB
_SMALL_PRODUCT = 20_000  # below this, multiplying kernels out beats einsum's planning


class TooManyPairs(NotApplicable):
    pass


@dataclass(frozen=True, eq=False)
class Points:
    """Each trait's values, and "age" if it is read. They broadcast to one shape of at most two axes."""

    traits: Mapping[str, Floats]
    shape: tuple[int, ...] = ()  # by default that of the traits

    def __post_init__(self) -> None:
        shapes = map(np.shape, self.traits.values())
        object.__setattr__(self, "shape", np.broadcast_shapes(self.shape, *shapes))

    @cached_property
    def placed(self) -> dict[tuple[Role, str], Floats]:
        return {
            (role, name): _place(np.array(values, float, ndmin=len(self.shape)), role)
            for name, values in self.traits.items()
            for role in FIRST_AXIS
        }


@dataclass(slots=True)
class Scene:
    points: Mapping[str, Points]
    weights: Mapping[str, Floats]
    time: float
    weather: Mapping[str, float]
    lasting: dict[Any, Any]  # values that hold for any weights
    passing: dict[Any, Any]


Cast = tuple[Any, ...]  # the Points of self, partner and other, or None
Plan = Callable[[Scene, Cast], Floats]
_by_identity: dict[Any, tuple[object, Plan]] = {}  # hashing a tree by value costs as much as evaluating it


def padded(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape, 1, 1)[:2]


def plan(expression: Expression) -> Plan:
    return (_by_identity.get(id(expression)) or _keep(id(expression), expression, _compile(expression)))[1]


def event_plan(event: Event, role: Role, addition: int | None) -> Plan:
    """The rate of one participant, summed over the other."""
    if known := _by_identity.get(key := (id(event), role, addition)):
        return known[1]
    rate = event.rate.expression
    if (
        addition is not None
        and constant_value(chance := event.additions[addition].probability.expression) != 1
    ):
        rate = nodes.Operation("*", (rate, chance))
    if event.partner is None or event.actor is None:
        return _keep(key, event, _compile(rate))[1]
    summed = _sum(rate, "partner", event.partner) if role == "self" else _sum(rate, "self", event.actor)
    return _keep(key, event, summed)[1]


def _keep(key: Any, owner: object, compiled: Plan) -> tuple[object, Plan]:
    if len(_by_identity) > 50_000:
        _by_identity.clear()
    return _by_identity.setdefault(key, (owner, compiled))


def _place(values: Floats, role: Role) -> Floats:
    first = FIRST_AXIS[role]
    return values.reshape((1,) * first + padded(values.shape) + (1,) * (4 - first))


@lru_cache(maxsize=10_000)
def _compile(expression: Expression) -> Plan:
    if (constant := constant_value(expression)) is not None:
        number: Any = np.float64(constant)
        return lambda scene, cast: number
    direct = _direct(expression)
    if isinstance(expression, nodes.Density | nodes.Aggregate | nodes.QuantityOf):
        return _remembered(direct, roles_read(expression), lasting=False)
    if isinstance(expression, nodes.Operation) and is_fixed(expression):
        return _remembered(direct, roles_read(expression), lasting=True)
    return direct


def _direct(expression: Expression) -> Callable[[Scene, Cast], Any]:
    match expression:
        case nodes.Number(value):
            return lambda scene, cast: np.float64(value)
        case nodes.Time():
            return lambda scene, cast: np.float64(scene.time)
        case nodes.EnvironmentValue(name):
            return lambda scene, cast: np.float64(scene.weather[name])
        case nodes.Density(species):
            return lambda scene, cast: np.add.reduce(scene.weights[species], None)
        case nodes.TraitOf(role) | nodes.AgeOf(role):
            key = role, getattr(expression, "name", AGE)
            return lambda scene, cast: cast[FIRST_AXIS[role] // 2].placed[key]
        case nodes.QuantityOf(role, _, body):
            return _quantity(_compile(body), role)
        case nodes.Aggregate("sum", species, body):
            return _sum(body, "other", species)
        case nodes.Aggregate(_, species, body):
            total, density = _sum(body, "other", species), _compile(nodes.Density(species))
            return lambda scene, cast: total(scene, cast) / (density(scene, cast) or np.inf)
    # Only the whole of a fixed formula is kept, since each of its parts may be a large kernel.
    function = OPERATORS[expression.operator]
    parts = list(map(_direct if is_fixed(expression) else _compile, expression.arguments))
    if len(parts) == 2:
        left, right = parts
        return lambda scene, cast: function(left(scene, cast), right(scene, cast))
    return lambda scene, cast: function(*[part(scene, cast) for part in parts])


def _remembered(compute: Plan, roles: frozenset[Role], *, lasting: bool) -> Plan:
    actor, partner, other = (role in roles for role in FIRST_AXIS)

    def recall(scene: Scene, cast: Cast) -> Floats:
        memory = scene.lasting if lasting else scene.passing
        key = compute, actor and cast[0], partner and cast[1], other and cast[2]
        if (value := memory.get(key)) is None:
            value = memory[key] = compute(scene, cast)
        return value

    return recall


def _quantity(body: Plan, role: Role) -> Plan:
    def quantity(scene: Scene, cast: Cast) -> Floats:
        value = body(scene, (cast[FIRST_AXIS[role] // 2], None, None))
        return _place(value.reshape(value.shape[:2]), role) if value.ndim else value

    return quantity


def _kernel(expression: Expression) -> Plan:
    """A plan that refuses to fill the memory."""
    compiled, attributes = _compile(expression), attributes_read(expression)

    def count(scene: Scene, cast: Cast) -> Any:
        shapes = [cast[FIRST_AXIS[role] // 2].placed[role, name].shape for role, name in attributes]
        return math.prod(np.broadcast_shapes(*shapes))

    size = _remembered(count, roles_read(expression), lasting=True)

    def kernel(scene: Scene, cast: Cast) -> Floats:
        if (pairs := size(scene, cast)) > MAX_PAIRS:
            raise TooManyPairs(
                f"an interaction would have to be evaluated for {pairs:,} pairs of trait values, past the "
                f"limit of {MAX_PAIRS:,}. Let it read fewer traits, or write it as a product over traits."
            )
        return compiled(scene, cast)

    return kernel


def _sum(body: Expression, member: Role, species: str) -> Plan:
    terms, whole = [_term(each, member) for each in products(body, member)], _kernel(body)
    first = FIRST_AXIS[member]

    def total(scene: Scene, cast: Cast) -> Floats:
        cast = (*cast[: first // 2], scene.points[species], *cast[first // 2 + 1 :])
        weights = _place(np.asarray(scene.weights[species]), member)
        value = terms[0](scene, cast, weights)
        for term in terms[1:]:
            value = value + term(scene, cast, weights)
        if math.isfinite(np.add.reduce(value, None)):
            return value
        # Empty points must not count, whatever the formula gives there.
        values = np.where(weights != 0, whole(scene, cast) * weights, 0.0)
        return np.asarray(values.sum((first, first + 1), keepdims=True))

    return total


def _term(product: Product, member: Role) -> Callable[[Scene, Cast, Floats], Floats]:
    outside, own = (each and _compile(each) for each in (product.outside, product.member))
    kernels, first = list(map(_kernel, product.kernels)), FIRST_AXIS[member]

    def term(scene: Scene, cast: Cast, weights: Floats) -> Floats:
        if own:
            weights = weights * own(scene, cast)
        value = _contract([each(scene, cast) for each in kernels], weights, first)
        return value * outside(scene, cast) if outside else value

    return term


def _contract(kernels: list[Floats], weights: Floats, first: int) -> Floats:
    """The product of the kernels and weights, summed over the two axes from `first`."""
    axes = first, first + 1
    if not kernels:
        return np.asarray(np.add.reduce(weights, None))
    shape = kernels[0].shape if len(kernels) == 1 else np.broadcast_shapes(*(each.shape for each in kernels))
    if idle := tuple(axis for axis in axes if shape[axis] < weights.shape[axis]):
        weights = np.add.reduce(weights, idle, keepdims=True)
    result = (*shape[:first], 1, 1, *shape[first + 2 :])
    if len(kernels) > 1 and math.prod(shape) > _SMALL_PRODUCT:
        operands: list[Any] = []
        for each in (*kernels, weights):
            operands += [each.squeeze(), [axis for axis in range(6) if each.shape[axis] > 1]]
        kept = [axis for axis in range(6) if result[axis] > 1]
        return np.asarray(np.einsum(*operands, kept, optimize=("greedy", MAX_PAIRS))).reshape(result)
    kernel, flat = reduce(np.multiply, kernels), weights.ravel()
    summed = kernel.reshape(-1, flat.size) @ flat if first else flat @ kernel.reshape(flat.size, -1)
    return summed.reshape(result)
