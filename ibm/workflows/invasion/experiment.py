"""A discrete-time model as an invasion experiment: fixed traits, and the invader a species of its own."""

from collections.abc import Mapping
from dataclasses import replace

from ibm.model import Model
from ibm.model.expressions import Aggregate, Density, Expression, Number, Operation, QuantityOf
from ibm.model.parts import ClonalTrait, Formula, Species


def with_invader_apart(
    model: Model, invader: str, traits: Mapping[str, float] | None, residents: list[str]
) -> tuple[Model, int]:
    """The model, which starts with the `residents` alone, and the invader's index among its species."""
    species = {
        name: _fixed(each, each.count * (name in residents), {}) for name, each in model.species.items()
    }
    if traits is None:
        return replace(model, species=species), list(species).index(invader)
    mutant = f"{invader} mutant"  # no user's name has a space
    species[mutant] = replace(_fixed(model.species[invader], 0, traits), name=mutant)

    def joined(formula: Formula | None) -> Formula | None:
        return formula and replace(formula, expression=_joined(formula.expression, invader, mutant))

    for name, each in species.items():
        species[name] = replace(each, survival=joined(each.survival), fecundity=joined(each.fecundity))
    return replace(model, species=species), len(species) - 1


def _fixed(species: Species, count: int, values: Mapping[str, float]) -> Species:
    traits = tuple(
        ClonalTrait(each.name, values.get(each.name, each.start), 0, 0, 0) for each in species.traits
    )
    return replace(species, count=count, traits=traits, mutation_correlation=None)


def _joined(expression: Expression, resident: str, mutant: str) -> Expression:
    """Wherever the expression reads the resident's species, it now reads the mutants as well."""
    match expression:
        case Density(species) if species == resident:
            return Operation("+", (expression, Density(mutant)))
        case Operation(operator, arguments):
            return Operation(operator, tuple(_joined(each, resident, mutant) for each in arguments))
        case QuantityOf(body=body) | Aggregate(body=body):
            expression = replace(expression, body=_joined(body, resident, mutant))
    if not isinstance(expression, Aggregate) or expression.species != resident:
        return expression
    total = Operation("+", tuple(Aggregate("sum", name, expression.body) for name in (resident, mutant)))
    if expression.kind == "sum":
        return total
    density = _joined(Density(resident), resident, mutant)
    return Operation("where", (density, Operation("/", (total, density)), Number(0.0)))
