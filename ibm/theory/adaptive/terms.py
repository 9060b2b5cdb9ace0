"""Array formulas that share their common parts, with exact derivatives.

A sum stays one term however many morphs it runs over, so a derivative is taken once for all communities.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ibm.model.operators import OPERATORS, apply


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    graph: Graph
    rank: int  # above that of every argument
    operator: str  # one of OPERATORS, "number", "input" or "sum"
    arguments: tuple[Term, ...]
    detail: Any  # the number, the input's key, or the axis of the sum

    def __add__(self, other: Term | float) -> Term:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Term | float) -> Term:
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Term | float) -> Term:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Term | float) -> Term:
        return self.graph.apply("/", self, other)

    def __pow__(self, other: Term | float) -> Term:
        return self.graph.apply("^", self, other)

    def __neg__(self) -> Term:
        return self.graph.apply("negate", self)

    def summed(self, axis: int) -> Term:
        return self if self is self.graph.zero else self.graph.term("sum", (self,), axis)


class Graph:
    """Makes terms, and each only once."""

    def __init__(self) -> None:
        self._terms: dict[Hashable, Term] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def term(self, operator: str, arguments: tuple[Term, ...], detail: Hashable = None) -> Term:
        key = (operator, arguments, detail)
        if key not in self._terms:
            self._terms[key] = Term(self, len(self._terms), operator, arguments, detail)
        return self._terms[key]

    def number(self, value: float) -> Term:
        return self.term("number", (), float(value))

    def input(self, key: Hashable) -> Term:
        return self.term("input", (), key)

    def apply(self, operator: str, *given: Term | float) -> Term:
        terms = tuple(each if isinstance(each, Term) else self.number(each) for each in given)
        if all(each.operator == "number" for each in terms):
            return self.number(float(apply(operator, *(each.detail for each in terms))))
        match operator, [each.detail if each.operator == "number" else None for each in terms]:
            case ("+" | "-", [_, 0]) | ("*" | "/" | "^", [_, 1]):
                return terms[0]
            case ("+", [0, _]) | ("*", [1, _]):
                return terms[1]
            case ("*" | "/", [0, _]) | ("*", [_, 0]) | ("where", [_, 0, 0]):
                return self.zero
            case "^", [_, 0]:
                return self.one
        return self.term(operator, terms)

    def derivatives(self, terms: Sequence[Term], of_input: Callable[[Any], Term]) -> list[Term]:
        """The change in each term, given the change in each input."""
        known: dict[Term, Term] = {}
        for term in needed(terms):
            changes = [known[each] for each in term.arguments]
            if term.operator == "input":
                known[term] = of_input(term.detail)
            elif all(each is self.zero for each in changes):
                known[term] = self.zero
            else:
                known[term] = self._chain_rule(term, changes)
        return [known[term] for term in terms]

    def _chain_rule(self, term: Term, changes: list[Term]) -> Term:
        a, b, da, db = term.arguments[0], term.arguments[-1], changes[0], changes[-1]
        match term.operator:
            case "sum":
                return da.summed(term.detail)
            case "+" | "-" | "negate":
                return self.apply(term.operator, *changes)
            case "*":
                return da * b + a * db
            case "/":
                return (da - term * db) / b
            case "^":
                return b * a ** (b - 1) * da + term * self.apply("log", a) * db
            case "exp":
                return term * da
            case "log":
                return da / a
            case "sqrt":
                return da / (term * 2)
            case "abs":
                return self.apply("where", self.apply("<", a, 0), -da, da)
            case "sin":
                return self.apply("cos", a) * da
            case "cos":
                return -self.apply("sin", a) * da
            case "tanh":
                return (self.one - term * term) * da
            case "min" | "max":
                return self.apply("where", self.apply("<" if term.operator == "min" else ">", b, a), db, da)
            case "where":
                return self.apply("where", a, *changes[1:])
        return self.zero  # a comparison


def needed(terms: Iterable[Term]) -> list[Term]:
    """The terms and all their parts, each after its arguments."""
    found, pending = set(), list(terms)
    while pending:
        if (term := pending.pop()) not in found:
            found.add(term)
            pending.extend(term.arguments)
    return sorted(found, key=lambda term: term.rank)


class Tape:
    """Evaluates some terms, from the values of `inputs`."""

    def __init__(self, terms: Sequence[Term]) -> None:
        parts = needed(terms)
        inputs = [each for each in parts if each.operator == "input"]
        numbers = [each for each in parts if each.operator == "number"]
        steps = [each for each in parts if each.arguments]
        slot = {term: index for index, term in enumerate([*inputs, *numbers, *steps])}
        self.inputs = [each.detail for each in inputs]
        self._numbers = [np.array(each.detail) for each in numbers]
        self._steps = [(_function(each), [slot[part] for part in each.arguments]) for each in steps]
        self._outputs = [slot[each] for each in terms]

    def __call__(self, inputs: list[Any]) -> list[Any]:
        values = inputs + self._numbers
        read = values.__getitem__
        with np.errstate(all="ignore"):
            for function, slots in self._steps:
                values.append(function(*map(read, slots)))
        return [values[each] for each in self._outputs]


def _function(term: Term) -> Callable[..., Any]:
    if term.operator == "sum":
        return partial(np.add.reduce, axis=term.detail, keepdims=True)
    return OPERATORS[term.operator]
