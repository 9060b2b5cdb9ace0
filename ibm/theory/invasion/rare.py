"""Residents in discrete time, and an invader that is kept too rare to touch them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ibm.model import Model
from ibm.model.expressions import Aggregate, Density, walk
from ibm.model.rewrites import with_invader_apart
from ibm.numerics.arrays import Floats
from ibm.progress import report
from ibm.theory.mean_field.cohorts import Cohorts, VitalRates

_TIE = 1e-12  # a growth this near to 0 is 0, whichever way it was rounded
RARE = 1e-100  # the invader's density; not 0, so that a mean over its species is its own


class RareInvader(Cohorts):
    """Lanes of the map, with the invader as the first species and then the `residents`.

    Everyone keeps their starting traits, and the invader its structure of ages.
    """

    def __init__(self, model: Model, invader: str, traits: Mapping[str, float] | None, lanes: int) -> None:
        felt = _felt(model, invader)
        self.residents = [name for name in felt if model.species[name].count and (traits or name != invader)]
        apart, self.invader = with_invader_apart(model, invader, traits, self.residents)
        super().__init__(
            replace(
                apart, species={name: apart.species[name] for name in (self.invader, *self.residents, *felt)}
            ),
            lanes,
        )
        self.weights[self.invader][:] = RARE

    @property
    def resident_densities(self) -> Floats:
        return self.densities[1 : 1 + len(self.residents)]

    def grow(self, weather: Mapping[str, Floats]) -> tuple[Floats, VitalRates]:
        """One step, and the logarithm of the invader's growth in it."""
        report(f"step {self.step:,}")
        before, rates = self.weights[self.invader].sum(0), self.advance(weather)
        ratio = (weights := self.weights[self.invader]).sum(0) / before
        ratio[np.abs(ratio - 1) <= _TIE] = 1
        weights /= np.where(lost := ratio == 0, 1.0, ratio)
        weights[0, lost] = RARE
        with np.errstate(divide="ignore"):
            # Only an invader that meets no competition for the vacant sites can leap out of rarity.
            return np.where(ratio > 1e-20 / RARE, np.inf, np.log(ratio)), rates


def _felt(model: Model, invader: str) -> list[str]:
    """The species that bear on the invader, directly or through each other. The rest need not be run."""
    felt, pending = set(model.species) if model.lottery else set(), [invader]
    for name in pending:  # grows as it goes
        own = (each.rate for each in model.structure.transitions if each.participants["self"] == name)
        nodes = (node for formula in own for node in walk(formula.expression))
        read = {node.species for node in nodes if isinstance(node, Density | Aggregate)} - felt
        felt |= read
        pending += read
    return [name for name in model.species if name in felt]
