"""Prey–predator coevolution: a notebook's conclusions, from the bundled example and from its individuals."""

from validation.studies.coevolution import conclusions, individuals, waiting
from validation.study import Study


def run(study: Study) -> None:
    conclusions.run(study)
    if not study.quick:
        waiting.run(study)
    individuals.run(study)
