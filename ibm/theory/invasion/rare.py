"""Residents in discrete time, and an invader that is kept too rare to touch them."""

from collections.abc import Mapping

import numpy as np

from ibm.model import Model
from ibm.model.expressions import Aggregate, Density, walk
from ibm.numerics.arrays import Floats
from ibm.theory.discrete.morphs import Flows, Moment, Morph, advance
from ibm.theory.discrete.steps import vital_formulas

_TIE = 1e-12  # a growth this near to 0 is 0, whichever way it was rounded
RARE = 1e-100  # the invader's density; not 0, so that a mean over its species is its own


def residents_felt(model: Model, invader: str, mutant: bool) -> list[str]:
    """The residents that bear on the invader, directly or through each other. The rest need not be run."""
    felt = set(model.species) if model.lottery else set()
    pending = [invader]
    while pending:
        formulas = vital_formulas(model.species[pending.pop()])
        nodes = (node for formula in formulas for node in walk(formula.expression))
        read = {node.species for node in nodes if isinstance(node, Density | Aggregate)} - felt
        felt |= read
        pending += read
    return [
        name
        for name, each in model.species.items()
        if name in felt and each.count and (mutant or name != invader)
    ]


class RareInvader:
    """Lanes of the map. Everyone keeps their starting traits, and the invader its structure of ages."""

    def __init__(self, model: Model, invader: str, traits: Mapping[str, float] | None, lanes: int) -> None:
        self.model, self.step = model, 0
        names = residents_felt(model, invader, traits is not None)
        self.residents = [Morph.founding(model, model.species[name], lanes) for name in names]
        self.invader = Morph.founding(model, model.species[invader], lanes)
        self.invader.traits |= traits or {}
        self.invader.weights[:] = RARE
        self.morphs = [self.invader, *self.residents]

    @property
    def densities(self) -> Floats:
        """As [resident, lane]."""
        return np.array([morph.density for morph in self.morphs])[1:]

    def moment(self, weather: Mapping[str, Floats]) -> Moment:
        return Moment(self.morphs, self.step, weather)

    def advance(self, weather: Mapping[str, Floats]) -> tuple[Floats, Flows]:
        """One step, and the logarithm of the invader's growth in it."""
        before = self.invader.density
        flows = advance(self.model, self.moment(weather))
        self.step += 1
        ratio = self.invader.density / before
        ratio[np.abs(ratio - 1) <= _TIE] = 1
        lost = ratio == 0
        self.invader.weights /= np.where(lost, 1.0, ratio)
        self.invader.weights[0, lost] = RARE
        with np.errstate(divide="ignore"):
            # Only an invader that meets no competition for the vacant sites can leap out of rarity.
            return np.where(ratio > 1e-20 / RARE, np.inf, np.log(ratio)), flows
