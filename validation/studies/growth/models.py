"""The chapter's two models, with its rates of birth and death."""

import ibm

BIRTH, DEATH = 1.25, 0.5
# Standard errors that a comparison may be off. The study makes under 100, so it raises a false alarm
# less than once in 10,000 runs.
Z = 5


def exponential(founders, b=BIRTH, d=DEATH):
    return ibm.Model.from_dict({"species": {"N": {"count": founders, "birth": b, "death": d}}})


def geometric(founders, b=BIRTH, d=DEATH):
    species = {"count": founders, "fecundity": b, "survival": 1 - d}
    return ibm.Model.from_dict({"time": "discrete", "species": {"N": species}})
