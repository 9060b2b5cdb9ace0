"""Formulas of densities and time alone, compiled with their exact gradients."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ibm.model import Model
from ibm.model.expressions import (
    Aggregate,
    Density,
    Expression,
    Number,
    Operation,
    QuantityOf,
    Role,
    Time,
    TraitOf,
    reads,
)
from ibm.model.operators import OPERATORS, constant_value
from ibm.model.parts import Formula
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.landmarks import COMPARISONS

Scalar = Callable[[Floats, float], Any]  # of the densities and the time
_ZERO, _ONE = Number(0.0), Number(1.0)

# NumPy's scalars are ten times quicker through Python's operators than through its functions.
_QUICK: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "+": lambda a, b: lambda n, t: a(n, t) + b(n, t),
    "-": lambda a, b: lambda n, t: a(n, t) - b(n, t),
    "*": lambda a, b: lambda n, t: a(n, t) * b(n, t),
    "/": lambda a, b: lambda n, t: a(n, t) / b(n, t),
}

# The derivative by each argument, from the value and the arguments.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda value, a, b: (1, 1),
    "-": lambda value, a, b: (1, -1),
    "*": lambda value, a, b: (b, a),
    "/": lambda value, a, b: (1 / b, -value / b),
    "^": lambda value, a, b: (b and b * a ** (b - 1), value and value * np.log(a)),
    "negate": lambda value, a: (-1,),
    "exp": lambda value, a: (value,),
    "log": lambda value, a: (1 / a,),
    "sqrt": lambda value, a: (0.5 / value,),
    "abs": lambda value, a: (np.sign(a),),
    "sin": lambda value, a: (np.cos(a),),
    "cos": lambda value, a: (-np.sin(a),),
    "tanh": lambda value, a: (1 - value**2,),
    "min": lambda value, a, b: (a <= b, a > b),
    "max": lambda value, a, b: (a >= b, a < b),
    "where": lambda value, test, a, b: (0, test != 0, test == 0),
    **dict.fromkeys(COMPARISONS, lambda value, a, b: (0, 0)),
}


class ScalarFormula:
    """A formula of a model in which all members of a species are alike.

    With `softness`, a comparison of densities turns over gradually, within that share of its two sides.
    """

    def __init__(
        self,
        model: Model,
        formula: Formula,
        actor: str | None,
        partner: str | None = None,
        softness: float = 0,
    ) -> None:
        self.place = formula.place
        self._index = {name: index for index, name in enumerate(model.species)}
        self._tree = _flattened(formula.expression, model, {"self": actor, "partner": partner})
        if softness:
            self._tree = _softened(self._tree, Number(softness))
        self.value = self._compiled(self._tree)

    def gradient(self, densities: Floats, time: float) -> Floats:
        units = np.eye(len(densities))

        def dual(node: Expression) -> tuple[Any, Floats | None]:
            if isinstance(node, Density):
                return densities[self._index[node.species]], units[self._index[node.species]]
            if not isinstance(node, Operation):
                return np.float64(node.value if isinstance(node, Number) else time), None
            arguments, slopes = zip(*map(dual, node.arguments), strict=True)
            value = OPERATORS[node.operator](*arguments)
            pairs = zip(_PARTIALS[node.operator](value, *arguments), slopes, strict=True)
            terms = [factor * slope for factor, slope in pairs if slope is not None and factor != 0]
            return value, sum(terms[1:], terms[0]) if terms else None

        slope = dual(self._tree)[1]
        return np.zeros(len(densities)) if slope is None else slope

    def _compiled(self, node: Expression) -> Scalar:
        if (constant := constant_value(node)) is not None:
            number = np.float64(constant)
            return lambda n, t: number
        if isinstance(node, Density):
            index = self._index[node.species]
            return lambda n, t: n[index]
        if isinstance(node, Time):
            return lambda n, t: np.float64(t)
        assert isinstance(node, Operation)
        parts, function = list(map(self._compiled, node.arguments)), OPERATORS[node.operator]
        if node.operator in _QUICK:
            return _QUICK[node.operator](*parts)
        return lambda n, t: function(*[part(n, t) for part in parts])


def _operation(operator: str, *arguments: Expression) -> Operation:
    return Operation(operator, arguments)


def _flattened(node: Expression, model: Model, cast: Mapping[Role, str | None]) -> Expression:
    """Without sums, quantities and traits."""
    match node:
        case TraitOf(role, name):
            return Number(
                next(each.start for each in model.species[cast[role] or ""].traits if each.name == name)
            )
        case QuantityOf(role, _, body):
            return _flattened(body, model, {"self": cast[role]})
        case Aggregate(kind, species, body):
            each = _flattened(body, model, {**cast, "other": species})
            total = _operation("*", Density(species), each) if kind == "sum" else each
            return _operation("where", Density(species), total, _ZERO)
        case Operation(operator, arguments):
            return Operation(operator, tuple(_flattened(each, model, cast) for each in arguments))
    return node


def _softened(node: Expression, softness: Number) -> Expression:
    if not isinstance(node, Operation) or not reads(node, Density):
        return node
    parts = [_softened(each, softness) for each in node.arguments]
    if node.operator in COMPARISONS:
        small, large = parts if "<" in node.operator else parts[::-1]
        sides = _operation("+", _operation("abs", small), _operation("abs", large))
        width = _operation("max", _operation("*", softness, sides), Number(1e-300))
        ramp = _operation("/", _operation("-", large, small), width)
        ramp = _operation("+", ramp, Number(float("=" in node.operator)))
        return _operation("min", _ONE, _operation("max", _ZERO, ramp))
    if node.operator == "where" and parts[0] != node.arguments[0]:
        share = _operation("min", _ONE, _operation("abs", parts[0]))
        branches = zip((share, _operation("-", _ONE, share)), parts[1:], strict=True)
        weighted = [
            _operation("where", part, _operation("*", part, branch), _ZERO) for part, branch in branches
        ]
        return _operation("+", *weighted)
    return _operation(node.operator, *parts)
