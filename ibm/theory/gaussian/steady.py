"""A closure as the `System` that equilibria and scans work on."""

import numpy as np

from ibm.model.operators import Floats
from ibm.theory.gaussian.closure import Closure
from ibm.theory.gaussian.validity import Validity
from ibm.theory.roots import System

_STEP = 1e-3
_RECHECK = 0.05  # quadrature is checked again once the state has moved by this share of its scales


def as_system(closure: Closure) -> System:
    Validity(closure).check_ranges(0, closure.start)
    closure.refine(0, closure.start)
    checked = closure.start

    def change(state: Floats) -> Floats:
        nonlocal checked
        if any((each.covariance.diagonal() < 0).any() for each in closure.normals(state).values()):
            return np.full(len(state), np.nan)
        if (np.abs(state - checked) > _RECHECK * system.scale(state)).any():
            closure.refine(0, state)
            checked = state.copy()
        return closure.change(0, state)

    def jacobian(state: Floats) -> Floats:
        """Five-point differences, all in one batch."""
        steps = _STEP * system.scale(state)
        stencil = np.hstack([state[:, None] + k * np.diag(steps) for k in (1, -1, 2, -2)])
        up, down, far_up, far_down = np.hsplit(closure.change(0, stencil), 4)
        return (8 * (up - down) - (far_up - far_down)) / (12 * steps)

    system = System(tuple(closure.labels), closure.start, change, jacobian, closure.scales)
    return system
