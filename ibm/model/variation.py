"""Whether the members of a species can differ in their traits."""

from ibm.model.parts import ClonalTrait, Species


def traits_vary(species: Species) -> bool:
    return any(
        trait.mutates or trait.start_sd > 0
        if isinstance(trait, ClonalTrait)
        else trait.genetic_variance + trait.environmental_variance > 0
        for trait in species.traits
    )
