"""The traits of newcomers. Each function works on arrays of one shape, with an entry for each newcomer."""

import numpy as np

from ibm.model.parts import SexualTrait


def genes(trait):
    return f"breeding value of {trait.name}"


def founders(species, shape, random):
    values = {}
    for trait in species.traits:
        if isinstance(trait, SexualTrait):
            values |= _expressed(
                trait, random.normal(trait.start, trait.genetic_variance**0.5, shape), random
            )
        else:
            values[trait.name] = reflected(random.normal(trait.start, trait.start_sd, shape), trait)
    return values


def converted(species, actor, shape, random):
    """An actor that becomes `species` keeps what it can."""
    return founders(species, shape, random) | actor


def offspring(species, parent, mate, shape, random):
    values = founders(species, shape, random)
    for trait, mutates, step in _mutations(species, shape, random):
        if trait.name in parent:
            mutant = reflected(parent[trait.name] + step, trait)
            values[trait.name] = np.where(mutates, mutant, parent[trait.name])
    for trait in species.sexual_traits:
        if trait.name in parent:
            midparent = (parent[genes(trait)] + mate[genes(trait)]) / 2
            values |= _expressed(trait, random.normal(midparent, (trait.genetic_variance / 2) ** 0.5), random)
    return values


def reflected(values, trait):
    while ((values < trait.low) | (values > trait.high)).any():
        values = np.where(values < trait.low, 2 * trait.low - values, values)
        values = np.where(values > trait.high, 2 * trait.high - values, values)
    return values


def _expressed(trait, breeding_value, random):
    value = random.normal(breeding_value, trait.environmental_variance**0.5)
    return {genes(trait): breeding_value, trait.name: value}


def _mutations(species, shape, random):
    traits = species.clonal_traits
    if species.mutation_correlation is None:
        draws, steps = random.random((len(traits), *shape)), random.normal(size=(len(traits), *shape))
    else:
        draws = [random.random(shape)] * len(traits)
        steps = random.multivariate_normal(np.zeros(len(traits)), species.mutation_correlation, shape)
        steps = np.moveaxis(steps, -1, 0)
    for trait, draw, step in zip(traits, draws, steps, strict=True):
        yield trait, draw < trait.mutation_probability, step * trait.mutation_sd
