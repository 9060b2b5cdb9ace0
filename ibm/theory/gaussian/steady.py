"""A closure as the `System` that equilibria and scans work on."""

import numpy as np

from ibm.model.operators import Floats
from ibm.theory.gaussian.closure import Closure
from ibm.theory.gaussian.validity import Validity
from ibm.theory.roots import System

_RECHECK = 0.05  # quadrature is checked again once the state has moved by this share of its scales


def as_system(closure: Closure) -> System:
    Validity(closure).check_ranges(0, closure.start)
    closure.refine(0, closure.start)
    checked = closure.start

    def change(state: Floats) -> Floats:
        nonlocal checked
        if any(np.diag(each.covariance).min(initial=0) < 0 for each in closure.normals(state).values()):
            return np.full(len(state), np.nan)
        if (np.abs(state - checked) > _RECHECK * system.scale(state)).any():
            closure.refine(0, state)
            checked = state.copy()
        return closure.change(0, state)

    system = System(tuple(closure.labels), closure.start, change, scales=closure.scales)
    return system
