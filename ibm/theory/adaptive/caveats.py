"""What is left out where a population is taken for a few morphs."""

from ibm.model import Model
from ibm.model.expressions import Operation, TraitOf, reads, walk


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
