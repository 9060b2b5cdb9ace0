"""Discrete time as plainly as it can be written: a list of individuals, and rates typed in as functions."""

import numpy as np


def step(population, time, random, *, survival, fecundity, offspring, sites=None, uniform_mating=False):
    """An individual is a dict. `offspring(parent, mate, random)` gives a child's traits."""
    chances = [survival(each, population, time) for each in population]
    weights = np.array([fecundity(each, population, time) for each in population], dtype=float)
    survivors = [each for each, chance in zip(population, chances, strict=True) if random.random() < chance]
    if sites is None:
        parents = np.repeat(np.arange(len(population)), random.poisson(weights))
    elif weights.sum() > 0:
        parents = random.choice(len(population), sites - len(survivors), p=weights / weights.sum())
    else:
        parents = []
    children = []
    for parent in (population[index] for index in parents):
        appeal = np.array([each["species"] == parent["species"] for each in population])
        running = np.cumsum(appeal if uniform_mating else appeal * weights)
        mate = population[np.searchsorted(running, random.random() * running[-1], side="right")]
        children.append(parent | offspring(parent, mate, random) | {"born": time + 1})
    return survivors + children
