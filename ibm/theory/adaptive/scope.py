"""The models that invasion fitness and adaptive dynamics can describe, and why not the others."""

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import AgeOf, Operation, Time, TraitOf, reads, walk
from ibm.theory.adaptive.lineages import Lineage, find_lineages


def refusal(model: Model, message: str) -> NotApplicable:
    return NotApplicable(model.place.describe(message))


def require_morphs(model: Model, subject: str) -> None:
    """That the population can be described by the densities of a few morphs."""
    if model.discrete:
        raise refusal(
            model, f"{subject} needs continuous time. In discrete time, use invasion or mean-field."
        )
    for species in model.species.values():
        for trait in species.sexual_traits:
            raise refusal(
                model,
                f"{subject} needs clonal traits, and {species.name}.{trait.name} is sexual: its offspring "
                "do not form morphs. Use the theory lande, moments or mean-field.",
            )
    for formula in model.formulas:
        if reads(formula.expression, AgeOf):
            raise NotApplicable(
                formula.place.describe(
                    f"{subject} does not follow ages, and this formula reads age. Use the theory "
                    "mean-field, or write the ages as stages joined by `become`."
                )
            )


def require_evolution(model: Model, subject: str) -> None:
    """That evolution is a matter of rare mutants among residents at rest."""
    require_morphs(model, subject)
    evolving = [lineage for lineage in find_lineages(model) if lineage.evolving]
    if not evolving:
        raise refusal(
            model,
            f"{subject} needs a trait that mutates, and this model has no mutating trait. "
            "Give a trait a mutation_probability and a mutation_sd.",
        )
    for formula in model.formulas:
        if reads(formula.expression, Time):
            raise NotApplicable(
                formula.place.describe(
                    f"{subject} needs residents at equilibrium, and this formula changes with t. Use the "
                    "theory mean-field, or invasion, which averages over seasons."
                )
            )
    for lineage in evolving:
        _require_inheritance(model, lineage, subject)
        _require_one_life_cycle(model, lineage, subject)


def spread_notes(model: Model) -> list[str]:
    spread = [
        f"{species.name}.{trait.name}"
        for species in model.species.values()
        for trait in species.clonal_traits
        if trait.start_sd > 0
    ]
    return [f"The spread (start_sd) of {', '.join(spread)} is left out: all are at the mean."] * bool(spread)


def jump_notes(model: Model) -> list[str]:
    return [
        f"{formula.place.key} compares traits. If it jumps there, selection gradients do not see the jump."
        for formula in model.formulas
        if any(
            isinstance(node, Operation) and node.operator[0] in "<>" and reads(node, TraitOf)
            for node in walk(formula.expression)
        )
    ]


def _require_inheritance(model: Model, lineage: Lineage, subject: str) -> None:
    evolving = {lineage.trait_names[index] for index in lineage.evolving}
    for arrival in lineage.arrivals:
        source = arrival.event.species_of(arrival.source)
        drawn = set(model.species[arrival.target].trait_names) - set(
            model.species[source].trait_names if source else ()
        )
        if source is None or drawn & evolving:
            raise refusal(
                model,
                f"{subject} needs every {arrival.target} to inherit its traits, but those that come by "
                f"{arrival.event.name} draw them afresh, like founders. Add them with a parent that has "
                "the trait, or use the theory mean-field.",
            )


def _require_one_life_cycle(model: Model, lineage: Lineage, subject: str) -> None:
    links = {(arrival.event.species_of(arrival.source), arrival.target) for arrival in lineage.arrivals}
    for middle in lineage.names:
        links |= {(a, d) for a, b in links if b == middle for c, d in links if c == middle}
    breeding = [name for name in lineage.names if (name, name) in links]
    for source in breeding:
        for target in breeding:
            if (source, target) not in links:
                raise refusal(
                    model,
                    f"{subject} needs one life cycle for each inherited trait. Both {source} and {target} "
                    f"reproduce and share a trait, but no {target} descends from a {source}. Link them "
                    "both ways, or use the theory mean-field.",
                )
