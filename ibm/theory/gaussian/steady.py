"""A closure as the `System` that equilibria and scans work on."""

import numpy as np

from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.closure import Closure
from ibm.theory.gaussian.paths import waypoints
from ibm.theory.gaussian.validity import Validity
from ibm.theory.roots import System, conserved_totals

_STEP = 1e-3
_HINT_STEPS = 150
_RECHECK = 0.05  # quadrature is checked again once the state has moved by this share of its scales


def as_system(closure: Closure) -> System:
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

    def hints() -> list[Floats]:
        """Where the path leads; and its centre, for a cycle round an unstable equilibrium."""
        pace = np.abs(jacobian(closure.start).diagonal()).max()
        states = waypoints(closure, 1e4 / (pace if 0 < pace < np.inf else 1), _HINT_STEPS)
        return [states[-1], np.mean(states[len(states) // 2 :], axis=0)] if states else []

    def notes(root: Floats) -> tuple[str, ...]:
        validity = Validity(closure)
        validity.check_ranges(None, root)
        validity.check_rates(None, root)
        return validity.notes

    labels, conserved = tuple(closure.labels), _conserved(closure)
    system = System(labels, closure.start, change, jacobian, closure.scales, conserved, hints, notes)
    return system


def _conserved(closure: Closure) -> Floats | None:
    """Totals of densities that never change, whatever the traits are."""
    size, rng = len(closure.blocks), np.random.default_rng(0)

    def changes(densities: Floats) -> Floats:
        shifts = rng.uniform(0, 0.3, (len(closure.start) - size, densities.shape[1]))
        traits = closure.start[size:, None] + closure.scales[size:, None] * shifts
        return closure.change(0, np.vstack([densities, traits]))[:size]

    typical = closure.start[:size]
    sample = changes(rng.uniform(0.5, 2, (size, size + 2)) * (typical.max() or 1))
    if not np.isfinite(sample).all() or np.linalg.matrix_rank(sample, rtol=1e-8) == size:  # as is usual
        return None
    totals = conserved_totals(lambda densities: changes(densities[:, None])[:, 0], typical)
    return np.pad(totals, ((0, 0), (0, len(closure.start) - size)))
