"""The right-hand side of the canonical equation."""

import numpy as np

from ibm.numerics.arrays import Floats, Mask
from ibm.theory.adaptive.community import Community, Residents
from ibm.theory.adaptive.fitness import selection
from ibm.theory.adaptive.residents import balance


def velocity(community: Community, x: Floats, n: Floats) -> Floats:
    """[case, evolving trait]. A trait that selection presses against an end of its range stays there."""
    gradient, speed = selection(community, x, n)
    at_low, at_high = x[:, community.evolving] <= community.low, x[:, community.evolving] >= community.high
    pressed = (at_low & (gradient < 0)) | (at_high & (gradient > 0))
    rates = (speed @ np.where(pressed, 0, gradient)[..., None])[..., 0]
    return np.where(pressed | (at_low & (rates < 0)) | (at_high & (rates > 0)), 0, rates)


def snapped(community: Community, values: Floats, steps: float) -> Floats:
    """Evolving traits, with those past an end of their range, or within so many steps of it, at that end."""
    reach = steps * community.step
    values = np.where(values <= community.low + reach, community.low, values)
    return np.where(values >= community.high - reach, community.high, values)


def at_ends(community: Community, values: Floats) -> Mask:
    return np.asarray((values == community.low) | (values == community.high))


class CanonicalEquation:
    """For a solver. Where it finds no equilibrium it says so, and keeps its last value."""

    def __init__(self, residents: Residents) -> None:
        self._community, self._x, self.n = residents.community, residents.x, residents.n
        self._rates = np.zeros(len(self._community.evolving))
        self._lost: Floats | None = None

    @property
    def failed(self) -> bool:
        return self._lost is not None

    def lost_at(self, otherwise: Floats) -> Floats:
        return otherwise if self._lost is None else self._lost

    def traits(self, values: Floats) -> Floats:
        x = np.tile(self._x, (len(values), 1))
        x[:, self._community.evolving] = snapped(self._community, values, 1e-6)
        return x

    def __call__(self, values: Floats, _: float) -> Floats:
        x = self.traits(values[None])
        n = balance(self._community, x, self.n[None])
        rates = velocity(self._community, x, n)[0]
        if np.isfinite(rates).all() and np.isfinite(n).all():
            self.n, self._rates = n[0], rates
        else:
            self._lost = x[0]
        return self._rates
