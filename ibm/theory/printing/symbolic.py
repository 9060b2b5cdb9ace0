"""Our expression trees as sympy's. Every name becomes a dummy symbol, so no user's text is ever parsed."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from ibm.model.expressions import Expression, Number, Operation

Symbolic = Any  # a sympy expression


class Symbols:
    """One real dummy symbol for each name. `values` holds the numbers of those that are parameters."""

    def __init__(self) -> None:
        self._by_name: dict[str, Symbolic] = {}
        self.values: dict[Symbolic, float] = {}

    def __getitem__(self, name: str) -> Symbolic:
        if name not in self._by_name:
            self._by_name[name] = sympy.Dummy(name, real=True)
        return self._by_name[name]

    def number(self, number: Number) -> Symbolic:
        if number.name is None:
            return plain_number(number.value)
        self.values[self[number.name]] = number.value
        return self[number.name]


def plain_number(value: float) -> Symbolic:
    return sympy.Integer(int(value)) if abs(value) < 1e6 and value == int(value) else sympy.Float(value)


def to_sympy(
    expression: Expression,
    leaf: Callable[[Expression], Symbolic],
    symbols: Symbols | None = None,
    overrides: Mapping[str, Callable[..., Symbolic]] | None = None,
) -> Symbolic:
    """`leaf` gives each node but numbers and operations. With `symbols`, parameters keep their names."""
    match expression:
        case Number(value):
            return symbols.number(expression) if symbols else plain_number(value)
        case Operation(operator, arguments):
            build = (overrides or {}).get(operator, _OPERATORS[operator])
            return build(*(to_sympy(each, leaf, symbols, overrides) for each in arguments))
    return leaf(expression)


def _power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    # Whole numbers would be raised exactly, and 9^9^9 has 370 million digits.
    return (sympy.Float(base) if base.is_Rational and exponent.is_number else base) ** exponent


def _indicator(relation: Any) -> Callable[[Symbolic, Symbolic], Symbolic]:
    def indicator(left: Symbolic, right: Symbolic) -> Symbolic:
        try:
            return sympy.Piecewise((1, relation(left, right)), (0, True))
        except TypeError:  # a side is NaN or complex
            return sympy.nan

    return indicator


def _where(test: Symbolic, chosen: Symbolic, otherwise: Symbolic) -> Symbolic:
    is_indicator = isinstance(test, sympy.Piecewise) and [each.expr for each in test.args] == [1, 0]
    condition = test.args[0].cond if is_indicator else sympy.Ne(test, 0)
    return sympy.Piecewise((chosen, condition), (otherwise, True))


_OPERATORS: dict[str, Callable[..., Symbolic]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": _power,
    "negate": lambda a: -a,
    "<": _indicator(sympy.Lt),
    "<=": _indicator(sympy.Le),
    ">": _indicator(sympy.Gt),
    ">=": _indicator(sympy.Ge),
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "min": lambda a, b: sympy.Min(a, b, evaluate=False),
    "max": lambda a, b: sympy.Max(a, b, evaluate=False),
    "where": _where,
}
