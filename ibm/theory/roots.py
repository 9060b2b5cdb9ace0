"""Finds where a small system of equations rests with every species present."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from ibm.errors import ModelError, NotApplicable, SimulationError
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import Stalled
from ibm.numerics.newton import least_squares_step, root
from ibm.progress import report
from ibm.theory.systems import DynamicalSystem, steps
from ibm.theory.table import refusal

OUT_OF_BOUNDS = (
    ModelError,
    SimulationError,
    np.linalg.LinAlgError,
)  # a guess may lie where rates are invalid
_GUESSES = 40
_SAME = 1e-11  # the share of its gross flux below which a total counts as conserved


class RestingConditions:
    """The rates of change per head, and how far each conserved total is from the start's.

    They are functions of a position, which holds the logarithm of each density and each trait over its
    scale. So absent species are no answer.
    """

    def __init__(self, system: DynamicalSystem, scales: Floats | None = None) -> None:
        self.system, self._logs = system, system.is_density
        self.scales = system.scales(system.start) if scales is None else scales

    def position_of(self, state: Floats) -> Floats:
        return np.where(self._logs, np.log(np.where(self._logs, state, 1)), state / self.scales)

    def state_at(self, position: Floats) -> tuple[Floats, Floats]:
        """The state, and its derivative along each coordinate."""
        units = np.where(self._logs, np.exp(position * self._logs), self.scales)
        return np.where(self._logs, units, position * units), units

    def residual(self, position: Floats) -> Floats:
        system, (state, units) = self.system, self.state_at(position)
        change = system.change(state) if system.admits(state) else np.nan
        return np.append(change / units, system.conserved @ (state - system.start))

    def slopes(self, position: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Of the residual along the position; and the system's own Jacobian."""
        state, units = self.state_at(position)
        jacobian = self.system.jacobian(state)
        slopes = jacobian * units / units[:, None] - np.diag(residual[: len(state)] * self._logs)
        return np.vstack([slopes, self.system.conserved * units]), jacobian


def no_equilibrium(model: Model) -> NotApplicable:
    return refusal(
        model,
        "found no equilibrium with all species present. One may die out, grow without bound or evolve "
        "for too long: predict shows which. If you know of an equilibrium, start the model nearer to it.",
    )


@np.errstate(all="ignore")
def nearest_root(system: DynamicalSystem, guesses: int | None = None) -> Floats | None:
    """Of the equilibria that Newton's method finds from many guesses, the nearest to the start."""
    densities, start = system.is_density, system.start
    fill = start[densities].max() or 1.0
    centre, scales = np.where(densities & (start <= 0), fill, start), system.scales(start)
    roots = _along_orbit(system, 150) if system.is_costly else []
    count = guesses or _GUESSES // (8 if roots else 1 if len(centre) <= 12 else 4)
    shifts = np.random.default_rng(0).normal(size=(count, len(centre)))  # fixed, so the answer is too
    for attempt in range(2 * count):
        if attempt >= count and roots:
            break
        report(f"guess {attempt + 1}", attempt / (2 * count))
        # Guesses spread ever wider, in opposite pairs.
        shift = shifts[attempt // 2] * (-1) ** attempt * 4 * attempt / count
        roots += _root_from(system, np.where(densities, centre * np.exp(shift), centre + shift * scales))
    if not (roots or system.is_costly or system.model.discrete):  # it may be orders of magnitude away
        roots = _along_orbit(system, 1000)
    units = np.where(densities, fill, scales)
    return min(roots, key=lambda each: round(float(np.linalg.norm((each - start) / units)), 7), default=None)


def _along_orbit(system: DynamicalSystem, most: int) -> list[Floats]:
    """From where a rough path leads, and from its centre, for a cycle round an unstable equilibrium."""
    pace = np.abs(system.jacobian(system.start)).max()
    until = max(1e4 / (pace if 0 < pace < np.inf else 1), system.model.run_defaults.get("until", 0))
    states: list[Floats] = []
    with suppress(Stalled):
        states.extend(step.state for step in islice(steps(system, until, 1e-4), most))
    ends = [states[-1], np.mean(states[len(states) // 2 :], axis=0)] if states else []
    return [found for guess in ends for found in _root_from(system, guess)]


def _root_from(system: DynamicalSystem, guess: Floats) -> list[Floats]:
    conditions = RestingConditions(system)
    first = conditions.position_of(guess)

    def step(position: Floats, values: Floats) -> tuple[Floats, float, Floats | float]:
        if (position < first - 23)[system.is_density].any():  # it heads for extinction, and so for rounding
            return position, math.nan, 1
        slopes = conditions.slopes(position, values)[0]
        sizes = np.maximum(np.abs(slopes).max(axis=1), 1e-3 * np.abs(values))
        return least_squares_step(slopes, values, np.where(sizes > 0, sizes, 1.0))

    with suppress(*OUT_OF_BOUNDS):
        if (
            found := root(conditions.residual, step, first, tolerance=1e-8, iterations=60, radius=3)
        ) is not None:
            return [conditions.state_at(found)[0]]
    return []


def conserved_totals(changes_at: Callable[[Floats], Floats], typical: Floats) -> Floats:
    """Rows c with c @ change = 0 at any densities, found by trying many, as columns, around the typical.

    This also sees totals that rates conserve, such as births that equal the deaths of all classes.
    """
    size = len(typical)
    typical = np.where(typical > 0, typical, typical.max() or 1.0)
    spreads = np.resize([0.3, 1, 3], 3 * size + 30)[:, None]
    trials = typical * np.exp(spreads * np.random.default_rng(0).normal(size=(len(spreads), size)))
    with np.errstate(all="ignore"):
        first = changes_at(trials[: size + 2].T).T
        if np.isfinite(first).all() and np.linalg.matrix_rank(first, rtol=1e-6) == size:  # as is usual
            return np.zeros((0, size))
        changes = np.vstack([first, changes_at(trials[size + 2 :].T).T])
    changes = changes[np.isfinite(changes).all(axis=1)]
    if len(changes) <= size:
        return np.zeros((0, size))
    units = np.median(np.abs(changes), axis=0) + 1e-6 * np.abs(changes).max(axis=0)
    units = np.where(units > 0, units, 1.0)
    changes = changes / units
    _, sizes, rows = np.linalg.svd(changes / np.abs(changes).max(axis=1, keepdims=True).clip(1e-300))
    laws = rows[sizes <= _SAME * max(sizes[0], 1)]
    laws = np.where(np.abs(laws) > 1e-9, laws, 0) / units
    return np.asarray(laws / np.linalg.norm(laws, axis=1, keepdims=True))
