"""Residents in discrete time, and an invader that is kept rare."""

from collections.abc import Mapping

import numpy as np

from ibm.numerics.arrays import Floats
from ibm.progress import report
from ibm.theory.invasion.setting import Setting
from ibm.theory.mean_field.cohorts import Cohorts, VitalRates

_TIE = 1e-12  # a growth this near to 0 is 0, whichever way it was rounded
_LEAP = 1e40  # out of rarity, which only an invader that meets no competition for vacant sites can make


class RareInvader(Cohorts):
    """Lanes of the map, with the invader as the first species and then the `residents`."""

    def __init__(self, setting: Setting, lanes: int) -> None:
        super().__init__(setting.model, lanes)
        (self.invader,), self.residents = setting.split.rare, setting.split.residents
        self._size = setting.split.size

    @property
    def resident_densities(self) -> Floats:
        return self.densities[1:]

    def grow(self, weather: Mapping[str, Floats]) -> tuple[Floats, VitalRates]:
        """One step, and the logarithm of the invader's growth in it."""
        report(f"step {self.step:,}")
        before, rates = self.weights[self.invader].sum(0), self.advance(weather)
        total = (weights := self.weights[self.invader]).sum(0)
        weights *= self._size / np.where(lost := total == 0, 1.0, total)
        weights[0, lost] = self._size
        return log_growth(total / before, lottery=self.model.lottery), rates


@np.errstate(divide="ignore")
def log_growth(ratio: Floats, *, lottery: bool) -> Floats:
    growth = np.log(np.where(np.abs(ratio - 1) <= _TIE, 1, ratio))
    return np.where(ratio > _LEAP, np.inf, growth) if lottery else growth
