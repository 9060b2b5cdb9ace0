"""Finds where a small system of equations rests with every species present."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ibm.errors import ModelError, SimulationError
from ibm.numerics.arrays import Floats

_STEP = 1e-3  # of each scale: a five-point difference is then good to about 1e-12
_TOLERANCE = 1e-8  # on the last Newton step, in units of the scales
_ITERATIONS = 60
_GUESSES = 40
_SAME = 1e-11  # the share of its gross flux below which a total counts as conserved


@dataclass(frozen=True)
class System:
    """Autonomous equations. A label without a dot is a species, and its entry a density."""

    labels: tuple[str, ...]
    start: Floats
    change: Callable[[Floats], Floats]  # the right-hand side; in discrete time, the change over one step
    jacobian: Callable[[Floats], Floats] | None = None  # of `change`; by default from differences
    scales: Floats | None = None  # over what distance each trait matters (default 1); unused for densities
    conserved: Floats | None = None  # rows c for which c @ state never changes
    hints: Callable[[], Iterable[Floats]] | None = None  # good guesses, such as states along the orbit
    notes: Callable[[Floats], Iterable[str]] | None = None  # what a user should know of a root; it may raise

    @property
    def densities(self) -> np.typing.NDArray[np.bool_]:
        return np.array(["." not in label for label in self.labels])

    def scale(self, state: Floats) -> Floats:
        scales = np.where(self.densities, np.abs(state), 1.0 if self.scales is None else self.scales)
        return np.where(scales > 0, scales, 1.0)

    def jacobian_at(self, state: Floats) -> Floats:
        return self.jacobian(state) if self.jacobian else differences(self.change, state, self.scale(state))


def differences(function: Callable[[Floats], Floats], state: Floats, scales: Floats) -> Floats:
    """The Jacobian by five-point central differences."""
    columns = []
    for step in np.diag(_STEP * scales):
        near, far = (function(state + k * step) - function(state - k * step) for k in (1, 2))
        columns.append((8 * near - far) / (12 * step.sum()))
    return np.array(columns).T


def conserved_totals(change: Callable[[Floats], Floats], typical: Floats) -> Floats:
    """Rows c with c @ change(densities) = 0 at any densities, found by trying many around the typical ones.

    This also sees totals that rates conserve, such as births that equal the deaths of all classes.
    """
    size = len(typical)
    typical = np.where(typical > 0, typical, typical.max() or 1.0)
    spreads = np.resize([0.3, 1, 3], 3 * size + 30)[:, None]
    trials = typical * np.exp(spreads * np.random.default_rng(0).normal(size=(len(spreads), size)))
    with np.errstate(all="ignore"):
        changes = np.array([change(each) for each in trials])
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


def nearest_root(system: System, guesses: int | None = None) -> Floats | None:
    """Of the equilibria that Newton's method finds from many guesses, the nearest to the start."""
    present = system.start[system.densities]
    fill = present.max() if present.any() else 1.0
    centre = np.where(system.densities & (system.start <= 0), fill, system.start)
    count = guesses or (_GUESSES if system.jacobian and len(centre) <= 12 else _GUESSES // 4)
    shifts = np.random.default_rng(0).normal(size=(count, len(centre)))  # fixed, so the answer is too
    hinted = [refine(system, hint) for hint in (system.hints() if system.hints else ())]
    roots = [root for root in hinted if root is not None]
    if roots and guesses is None:
        count = _GUESSES // 8
    for attempt in range(2 * count):
        if attempt >= count and roots:
            break
        # Guesses spread ever wider, in opposite pairs.
        shift = shifts[attempt // 2] * (-1) ** attempt * 4 * attempt / count
        guess = np.where(system.densities, centre * np.exp(shift), centre + shift * system.scale(centre))
        if (root := refine(system, guess)) is not None:
            roots.append(root)
    units = np.where(system.densities, fill, system.scale(centre))
    distances = [round(float(np.linalg.norm((root - system.start) / units)), 7) for root in roots]
    return roots[int(np.argmin(distances))] if roots else None


def refine(system: System, guess: Floats) -> Floats | None:
    """The equilibrium that damped Newton steps reach from the guess, or None.

    It solves for growth rates per individual in the logarithms of densities, so absent species are no answer.
    """
    try:
        with np.errstate(all="ignore"):
            return _newton(system, np.asarray(guess, float))
    except (ModelError, SimulationError, np.linalg.LinAlgError):  # a guess may lie where rates are invalid
        return None


def _newton(system: System, guess: Floats) -> Floats | None:
    densities, state = system.densities, guess
    laws = np.zeros((0, len(state))) if system.conserved is None else system.conserved

    def residual(state: Floats) -> Floats:
        return np.concatenate([system.change(state) / system.scale(state), laws @ (state - system.start)])

    def moved(step: Floats) -> Floats:
        return np.where(densities, state * np.exp(step), state + step * system.scale(state))

    values = residual(state)
    for _ in range(_ITERATIONS):
        scale = system.scale(state)
        slopes = system.jacobian_at(state) * scale / scale[:, None]
        slopes = np.vstack([slopes - np.diag(values[: len(state)] * densities), laws * scale])
        if not (np.isfinite(slopes).all() and np.isfinite(values).all()):
            return None
        sizes = np.maximum(np.abs(slopes).max(axis=1), 1e-3 * np.abs(values))
        sizes = np.where(sizes > 0, sizes, 1.0)
        step = np.asarray(np.linalg.lstsq(slopes / sizes[:, None], -values / sizes, rcond=1e-10)[0], float)
        error = np.linalg.norm(values / sizes)
        if np.abs(step).max() < _TOLERANCE:
            return moved(step) if error < 1e-6 else None
        step /= max(1.0, np.abs(step).max() / 3)
        for _ in range(8):
            trial = residual(moved(step))
            if np.linalg.norm(trial / sizes) < error:
                break
            step /= 2
        else:
            return None
        state, values = moved(step), trial
        if (state < 1e-10 * guess)[
            densities
        ].any():  # it is heading for extinction, and would end in rounding
            return None
    return None
