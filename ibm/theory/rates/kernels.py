"""The measure of a grid, where a sum over pairs of points is a product with kernels that are kept.

A value is a scalar or has six axes: two for each slot.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import Aggregate, Expression, Role, attributes_read
from ibm.numerics.arrays import Floats
from ibm.theory.rates.factors import factorised
from ibm.theory.rates.graph import Term, needed
from ibm.theory.rates.measure import Individual, Measure, Scope, WeightedSum
from ibm.theory.rates.tape import Reader, Tape

MAX_PAIRS = 20_000_000  # values of one kernel: 160 MB
_SMALL_PRODUCT = 20_000  # below this, multiplying kernels out beats einsum's planning


class GridTooLarge(NotApplicable):
    pass


class GridMeasure(Measure):
    clips = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.kernels: set[tuple[Term, ...]] = set()  # the attributes that each reads
        self.tape_of = cache(lambda term: Tape([term]))
        self._sums: dict[Any, Term] = {}

    def total(self, term: Term, who: Individual) -> Term:
        return self.graph.product(_Contraction(2 * who.slot), self.weight(who), term)

    def density(self, species: str) -> Term:
        return self.graph.product(_Contraction(0), self.weight(Individual(species, 0)))

    def aggregate(self, node: Aggregate, scope: Scope) -> Term:
        if (key := (node, *scope.items())) not in self._sums:  # each is lowered twice, and they may be nested
            self._sums[key] = super().aggregate(node, scope)
        return self._sums[key]

    def summed(self, body: Expression, scope: Scope, role: Role) -> Term:
        graph, weight, first = self.graph, self.weight(scope[role]), 2 * scope[role].slot
        quick = graph.zero
        for outside, own, kernels in factorised(body, role):
            self.kernels.update(self._attributes(each, scope) for each in kernels)
            factors = [weight * self.lower(own, scope), *(self.lower(each, scope) for each in kernels)]
            quick += graph.product(_Contraction(first), *factors) * self.lower(outside, scope)
        whole = Tape([graph.product(WeightedSum((first, first + 1)), self.lower(body, scope), weight)])
        attributes = self._attributes(body, scope)
        return graph.call(partial(_finite_or, whole, len(attributes)), quick, *attributes, *whole.inputs)

    def compile(self, terms: Iterable[Term]) -> Tape:
        """Whatever depends on traits and ages alone is an input, which a `GridValues` works out once."""
        parts, fixed = needed(terms := list(terms)), set[Term]()
        for each in parts:
            if each.detail.kind == "trait" if each.operator == "input" else fixed.issuperset(each.arguments):
                fixed.add(each)
        read = [*terms, *(part for each in parts if each not in fixed for part in each.arguments)]
        inputs = (each for each in read if each.operator == "input" or (each in fixed and each.arguments))
        return Tape(terms, list(dict.fromkeys(inputs)))

    def _attributes(self, expression: Expression, scope: Scope) -> tuple[Term, ...]:
        return tuple(self.attribute(scope[role], name) for role, name in sorted(attributes_read(expression)))


class GridValues:
    """The inputs on one grid. Each species' traits and ages broadcast to at most two axes."""

    def __init__(self, measure: GridMeasure, traits: Mapping[str, Mapping[str, Floats]]) -> None:
        self._measure, self._traits = measure, traits
        self.kept: dict[Term, Floats] = {}
        for attributes in measure.kernels:
            _require_room(*map(self._fixed, attributes))

    def reader(self, weights: Mapping[str, Floats], time: float, environment: Mapping[str, Any]) -> Reader:
        def read(term: Term) -> Any:
            if term in self.kept or term.arguments or term.detail.kind == "trait":
                return self._fixed(term)
            kind, species, name, slot = term.detail
            if kind == "weight":
                return _placed(weights[species], slot)
            return np.float64(time if kind == "time" else environment[name])

        return read

    def _fixed(self, term: Term) -> Floats:
        if term not in self.kept and term.arguments:
            self.kept[term] = self._measure.tape_of(term).reading(self._fixed)[0]
        elif term not in self.kept:
            _, species, name, slot = term.detail
            self.kept[term] = _placed(self._traits[species][name], slot)
        return self.kept[term]


def unplaced(values: Floats, slot: int, dimensions: int) -> Floats:
    """One individual's values, over the axes of its own grid."""
    return values.reshape(values.shape[2 * slot : 2 * slot + dimensions]) if values.ndim else values


def _placed(values: Floats, slot: int) -> Floats:
    return values.reshape((1, 1) * slot + (*values.shape, 1, 1)[:2] + (1, 1) * (2 - slot))


def _require_room(*attributes: Floats) -> None:
    if (pairs := math.prod(np.broadcast_shapes(*(each.shape for each in attributes)))) > MAX_PAIRS:
        raise GridTooLarge(
            f"an interaction would have to be evaluated for {pairs:,} pairs of trait values, past the "
            f"limit of {MAX_PAIRS:,}. Let it read fewer traits, or write it as a product over traits."
        )


def _finite_or(whole: Tape, attributes: int, quick: Floats, *inputs: Floats) -> Any:
    """A factor may overflow where the product does not, or have no value at an empty point."""
    if math.isfinite(np.add.reduce(quick, None)):
        return quick
    _require_room(*inputs[:attributes])
    return whole(inputs[attributes:])[0]


@dataclass(frozen=True)
class _Contraction:
    """The product of weights and kernels, summed over the two axes from `first`."""

    first: int

    def __call__(self, weights: Floats, *kernels: Floats) -> Any:
        first = self.first
        if not any(each.ndim for each in kernels):
            return math.prod(kernels, start=np.add.reduce(weights, None))
        shape = np.broadcast_shapes(*(each.shape for each in kernels)) if kernels[1:] else kernels[0].shape
        if idle := tuple(axis for axis in (first, first + 1) if shape[axis] < weights.shape[axis]):
            weights = np.add.reduce(weights, idle, keepdims=True)
        result = (*shape[:first], 1, 1, *shape[first + 2 :])
        if len(kernels) > 1 and math.prod(shape) > _SMALL_PRODUCT:
            operands: list[Any] = []
            for each in (*kernels, weights):
                operands += [each.squeeze(), [axis for axis, length in enumerate(each.shape) if length > 1]]
            kept = [axis for axis in range(6) if result[axis] > 1]
            return np.asarray(np.einsum(*operands, kept, optimize=("greedy", MAX_PAIRS))).reshape(result)
        kernel, flat, after = reduce(np.multiply, kernels), weights.ravel(), math.prod(shape[first + 2 :])
        summed = (
            flat @ kernel.reshape(-1, flat.size, after) if after > 1 else kernel.reshape(-1, flat.size) @ flat
        )
        return summed.reshape(result)
