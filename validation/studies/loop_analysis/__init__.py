"""Bodini (1991), on predation and the stability of communities: its graphs, its algebra, and individuals."""

from validation.studies.loop_analysis import appendix, graphs, individuals


def run(study):
    graphs.run(study)
    appendix.run(study)
    individuals.run(study)
