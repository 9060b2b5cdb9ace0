"""Castorani's lottery model: how the association of two species' good and bad years decides coexistence."""

from validation.studies.lottery import coexistence, generator, growth_rates, individuals
from validation.study import Study


def run(study: Study) -> None:
    for part in (generator, growth_rates, coexistence, individuals):
        part.run(study)
