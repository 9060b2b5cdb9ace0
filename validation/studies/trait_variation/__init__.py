"""Fleischer, Chavarria, terHorst and Li (2015): trait variation in a u-predator, v-prey system."""

from validation.studies.trait_variation import equations, individuals, stability


def run(study):
    equations.match(study)
    stability.equilibrium(study)
    stability.condition(study)
    if not study.quick:
        equations.cycle(study)
    individuals.ladder(study)
    individuals.turnover(study)
