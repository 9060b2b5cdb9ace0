"""What a step of the map is, however a species' members are represented."""

import math
from collections.abc import Iterable

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import AgeOf, Aggregate, Expression, Operation, reads, walk
from ibm.model.operators import constant_value
from ibm.model.parts import Formula, Species
from ibm.numerics.arrays import Floats
from ibm.theory.validity import invalid_value

AGE_CLASSES = 5_000
_NEGLIGIBLE = 1e-20  # while the oldest class holds a smaller share, no older one is opened


def vital_formulas(species: Species) -> tuple[Formula, Formula]:
    assert species.survival and species.fecundity
    return species.survival, species.fecundity


def checked(formula: Formula, values: Floats, weights: Floats, highest: float, step: int) -> Floats:
    """A survival or a fecundity, which counts only where somebody lives."""
    if values.min() >= 0 and values.max() <= highest and values.max() < math.inf:
        return values
    values = np.where(weights > 0, values, 0.0)
    bad = ~((values >= 0) & (values <= highest) & np.isfinite(values))
    if bad.any():
        kind = "probability" if highest == 1 else "fecundity"
        raise invalid_value(formula.place, kind, values[bad][0], step, "for some individuals")
    return values


def recruited_share(survivors: Iterable[Floats], offspring: Iterable[Floats]) -> Floats:
    """In a lottery, the vacant sites for each offspring. Without offspring they stay empty."""
    vacant, total = np.maximum(1 - np.asarray(sum(survivors)), 0), np.asarray(sum(offspring))
    return np.asarray(vacant / np.where(total > 0, total, np.inf))


def oldest_age(model: Model, species: Species) -> float:
    """The age from which the model tells the species' members apart no more."""
    own = [formula.expression for formula in vital_formulas(species)]
    nodes = (node for formula in model.formulas for node in walk(formula.expression))
    sums = [node.body for node in nodes if isinstance(node, Aggregate) and node.species == species.name]
    return max(_last_threshold(each) for each in [*own, *sums])


def _last_threshold(expression: Expression) -> float:
    if not reads(expression, AgeOf):
        return 0
    match expression:
        case AgeOf():
            return math.inf
        case Operation("<" | "<=" | ">" | ">=" | "min", (AgeOf(), limit) | (limit, AgeOf())):
            if (value := constant_value(limit)) is not None and math.isfinite(value):
                return max(math.floor(value) + 1, 0)
    return max(map(_last_threshold, expression.children))


def aged(survivors: Floats, recruits: Floats, oldest: float) -> Floats:
    """The next step's densities, with age along the first axis."""
    classes = np.concatenate([recruits[None], survivors])
    if len(survivors) > oldest or (survivors[-1] <= _NEGLIGIBLE * classes.sum(0)).all():
        classes[-2] += classes[-1]
        return classes[:-1]
    if len(classes) > AGE_CLASSES:
        raise NotApplicable(
            f"individuals outlive the map's limit of {AGE_CLASSES:,} ages. "
            "If the old are alike, write min(age, 100) in place of age."
        )
    return classes
