"""Expressions and models, rewritten into others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ibm.model.expressions import (
    Aggregate,
    Density,
    Expression,
    Number,
    Operation,
    QuantityOf,
    Time,
    roles_read,
)
from ibm.model.model import Model
from ibm.model.parts import ClonalTrait, Formula, Species

Rule = Callable[[Expression], Expression]


def summands(expression: Expression) -> list[Expression]:
    """Expressions that add up to this one. A factor that reads no individual is multiplied out."""
    match expression:
        case Operation("+", (left, right)):
            return summands(left) + summands(right)
        case Operation("-", (left, right)):
            return summands(left) + summands(Operation("negate", (right,)))
        case Operation("negate", (inner,)):
            return [Operation("negate", (each,)) for each in summands(inner)]
        case Operation("*" | "/" as operator, (left, right)) if not roles_read(right):
            return [Operation(operator, (each, right)) for each in summands(left)]
        case Operation("*", (left, right)) if not roles_read(left):
            return [Operation("*", (left, each)) for each in summands(right)]
    return [expression]


def held(species: Species, values: Mapping[str, float] | None = None) -> Species:
    """Every trait stays at its start, or at one of the values, without spread or mutation."""
    traits = (
        ClonalTrait(each.name, (values or {}).get(each.name, each.start), 0, 0, 0) for each in species.traits
    )
    return replace(species, traits=tuple(traits), mutation_correlation=None)


def starting_at(model: Model, time: float) -> Model:
    return _rewritten(model, lambda node: Operation("+", (node, Number(time))) if node == Time() else node)


def with_invader_apart(
    model: Model, invader: str, traits: Mapping[str, float] | None, residents: Sequence[str]
) -> tuple[Model, str]:
    """A model in discrete time that starts with the `residents` alone, with all traits held; and the
    invader's name in it. A mutant is a species of its own, which counts wherever its residents are read."""
    species = {
        name: replace(held(each), count=each.count * (name in residents))
        for name, each in model.species.items()
    }
    if traits is None:
        return replace(model, species=species), invader
    mutant = f"{invader} mutant"  # no user's name has a space
    species[mutant] = replace(held(model.species[invader], traits), name=mutant, count=0)
    both = Operation("+", (Density(invader), Density(mutant)))

    def joined(node: Expression) -> Expression:
        if not isinstance(node, Aggregate) or node.species != invader:
            return both if node == Density(invader) else node
        total = Operation("+", tuple(Aggregate("sum", name, node.body) for name in (invader, mutant)))
        mean = Operation("where", (both, Operation("/", (total, both)), Number(0.0)))
        return total if node.kind == "sum" else mean

    return _rewritten(replace(model, species=species), joined), mutant


def _rewritten(model: Model, rule: Rule) -> Model:
    """With the rule applied to every node of the formulas that drive the dynamics, from the leaves up."""

    def node(old: Expression) -> Expression:
        if isinstance(old, Operation):
            old = Operation(old.operator, tuple(map(node, old.arguments)))
        elif isinstance(old, Aggregate | QuantityOf):
            old = replace(old, body=node(old.body))
        return rule(old)

    def new(formula: Formula) -> Formula:
        return replace(formula, expression=node(formula.expression))

    species = {
        name: replace(each, survival=new(each.survival), fecundity=new(each.fecundity))
        for name, each in model.species.items()
        if each.survival and each.fecundity
    }
    events = tuple(
        replace(
            event,
            rate=new(event.rate),
            additions=tuple(replace(each, probability=new(each.probability)) for each in event.additions),
        )
        for event in model.events
    )
    return replace(model, species=model.species | species, events=events)
