"""An equilibrium on one grid, and its stability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ibm.numerics.arrays import Floats, Indices, Mask
from ibm.numerics.differences import slope
from ibm.numerics.stability import Spectrum, spectrum
from ibm.theory.mean_field.grids.grid import Grid, Weights
from ibm.theory.mean_field.grids.krylov import Stationarity
from ibm.theory.table import advice, refusal

MAX_JACOBIAN = 2500  # occupied points, over all species
_OCCUPIED = 1e-9  # the share of a species from which a point has a row in the Jacobian
_RARE = 1e-6  # of its former density, at which an absent species' slopes are taken


@dataclass(frozen=True)
class Rest:
    conditions: Stationarity
    state: Floats
    traces: Weights  # for each absent species, its last distribution at its highest density

    @property
    def grid(self) -> Grid:
        return self.conditions.equations.grid

    @property
    def weights(self) -> Weights:
        return self.conditions.equations.unpacked(self.state)

    @property
    def remembers(self) -> bool:
        """Whether it has neighbours that rest too, so that the path decides which is reached."""
        return bool(self.conditions.laws[:, ~self.conditions.absent].any())

    @cached_property
    def occupied(self) -> Indices:
        return np.flatnonzero(self._nearby > _OCCUPIED * self._units)

    @cached_property
    def slopes(self) -> Floats:
        """With ages, those of the mean change over one step of age."""
        model, change, occupied = self.grid.model, self.conditions.change, self.occupied
        if len(occupied) > MAX_JACOBIAN:
            raise refusal(
                model,
                f"the equilibrium occupies {len(occupied):,} points of its grid, and stability is limited to "
                f"{MAX_JACOBIAN:,}. {advice(model, 'equilibrium', 'mean-field')}",
            )
        absent, points = self.conditions.absent[self.conditions.owner], np.arange(len(self.state))
        steps, resting = np.where(absent, 1e-4, 3e-8) * self._units, change(self._nearby)
        columns = [
            slope(change, self._nearby, resting, 1.0 * (points == k), steps[k])[occupied] for k in occupied
        ]
        return np.asarray(np.array(columns).T * ~np.outer(absent[occupied], ~absent[occupied]))

    @cached_property
    def modes(self) -> Spectrum:
        """Each species counts in its own density, so that one's rounding cannot swamp another."""
        units, conditions = self._units[self.occupied], self.conditions
        laws = conditions.laws if not conditions.absent.any() else conditions.laws[:0]
        conserved = linalg.orth((laws[:, conditions.owner[self.occupied]] * units).T).T if len(laws) else None
        return self._spectrum(self.slopes * units / units[:, None], conserved)

    def attracts(self, among: Mask) -> bool:
        """Whether no disturbance of those species grows."""
        chosen = among[self.conditions.owner[self.occupied]]
        return not (
            self.modes if chosen.all() else self._spectrum(self.slopes[np.ix_(chosen, chosen)])
        ).unstable

    @cached_property
    def _nearby(self) -> Floats:
        """Sex has no slopes where nobody is left to mate with, so the absent are made rare instead."""
        rare = {name: _RARE * each for name, each in self.traces.items()}
        return self.conditions.equations.packed(self.weights | rare)

    @cached_property
    def _units(self) -> Floats:
        return self.conditions.equations.totals(self._nearby)[self.conditions.owner]

    def _spectrum(self, slopes: Floats, conserved: Floats | None = None) -> Spectrum:
        discrete, rounding = self.grid.model.discrete, 1e-5 if self.traces else 1e-6
        return spectrum(
            slopes, discrete=discrete, conserved=conserved, rounding=rounding, lag=self.conditions.lag
        )
