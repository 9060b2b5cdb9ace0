"""The curve that an equilibrium draws as one parameter varies.

A position on it holds the logarithm of each density, each trait over its scale, and last the parameter.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ibm.errors import ModelError, SimulationError
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.equilibria import free_directions, system_of
from ibm.theory.roots import System

LENGTH = 4.0  # of the parameter's range, in the units of a position
_NUDGE = 1e-6  # of the parameter, for its derivative
_ROUNDING = 1e-14
_NEUTRAL = 1e-9  # a growth rate below this share of the largest eigenvalue is rounding


@dataclass(frozen=True)
class Point:
    position: Floats
    value: float
    # Species that have died out. Each keeps a trace, so that its growth when rare is an eigenvalue.
    absent: frozenset[int]
    state: Floats
    slopes: Floats  # of the equations that hold here, along the position without the parameter
    eigenvalues: NDArray[np.complex128]  # of the change, the leading one first
    growth: Floats  # of a disturbance along each

    @property
    def _margin(self) -> float:
        return _NEUTRAL * float(np.abs(self.eigenvalues).max(initial=0))

    @property
    def unstable(self) -> int:
        """How many independent disturbances grow."""
        return int((self.growth > self._margin).sum())

    @property
    def stable(self) -> bool:
        return bool((self.growth < -self._margin).all())


class Curve:
    def __init__(self, model: Model, parameter: str, theory: str, low: float, high: float) -> None:
        self.model, self.parameter, self.theory = model, parameter, theory
        self.low, self.high = low, high
        self.logarithmic = low > 0 and high > 100 * low
        self.system = lru_cache(maxsize=8)(self._system)
        middle = self.system(self.value_at(LENGTH / 2))
        self.labels, self.densities = middle.labels, middle.densities
        self._scales = middle.scale(middle.start)

    def _system(self, value: float) -> System:
        return system_of(self.model.with_values(**{self.parameter: value}), self.theory)

    def value_at(self, distance: float) -> float:
        if not 0 < (share := float(distance) / LENGTH) < 1:
            return self.low if share <= 0 else self.high
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + (self.high - self.low) * share

    def distance_to(self, value: float) -> float:
        if self.logarithmic:
            return LENGTH * float(np.log(value / self.low) / np.log(self.high / self.low))
        return LENGTH * ((value - self.low) / (self.high - self.low))

    def position_of(self, state: Floats, value: float) -> Floats:
        logs = np.log(np.where(self.densities, state, 1))
        return np.append(np.where(self.densities, logs, state / self._scales), self.distance_to(value))

    def solve(self, guess: Floats, held: int, absent: frozenset[int]) -> Point | None:
        """The point that Newton's method reaches while one coordinate of the position stays as guessed."""
        try:
            with np.errstate(all="ignore"):
                return self._newton(guess.copy(), held % len(guess), absent)
        except (
            ModelError,
            SimulationError,
            np.linalg.LinAlgError,
        ):  # a guess may lie where rates are invalid
            return None

    def tangent(self, point: Point, towards: Floats) -> Floats:
        """The curve's unit direction, on the side of `towards`."""
        slopes = np.column_stack([point.slopes, self._sensitivity(point.position, point.absent)])
        free = [k for k in range(len(towards)) if k not in point.absent]
        matrix = slopes[:, free] / _sizes(slopes, point.absent)[:, None]
        # Least squares also gives a direction where several curves cross.
        along = towards[free] - np.linalg.lstsq(matrix, matrix @ towards[free], rcond=1e-9)[0]
        tangent = np.zeros(len(towards))
        tangent[free] = along if np.linalg.norm(along) > 1e-6 else np.linalg.svd(matrix)[2][-1]
        return tangent / float(np.linalg.norm(tangent))

    def _newton(self, position: Floats, held: int, absent: frozenset[int]) -> Point | None:
        free = [k for k in range(len(position)) if k != held and k not in absent]
        sensitivity = None if held == len(position) - 1 else self._sensitivity(position, absent)
        for _ in range(12):
            point, residual = self._linearise(position, absent)
            slopes = np.column_stack([point.slopes, 0 * residual if sensitivity is None else sensitivity])
            sizes = _sizes(slopes, absent)
            step = np.linalg.lstsq(slopes[:, free] / sizes[:, None], -residual / sizes, rcond=1e-11)[0]
            if np.abs(residual).max(initial=0) <= _ROUNDING * np.abs(slopes).max(initial=0):
                return point
            if (length := np.abs(step).max(initial=0)) < 1e-10:
                sizes = np.minimum(sizes, np.abs(slopes).max() or 1)
                return point if np.abs(residual / sizes).max() < 1e-7 else None
            position = position.copy()
            position[free] += step / max(1, length)
            position[-1] = np.clip(position[-1], 0, LENGTH)
        return None

    def _state(self, position: Floats) -> tuple[Floats, Floats]:
        """The state, and its derivative along each coordinate."""
        logs = np.where(self.densities, position[:-1], 0)
        units = np.where(self.densities, np.exp(logs), self._scales)
        return np.where(self.densities, units, position[:-1] * units), units

    def _residual(self, position: Floats) -> Floats:
        """Rates of change per head, and then how far each conserved total is from the start's."""
        (state, units), system = self._state(position), self.system(self.value_at(position[-1]))
        return np.concatenate([system.change(state) / units, _laws(system) @ (state - system.start)])

    def _sensitivity(self, position: Floats, absent: frozenset[int]) -> Floats:
        nudge = _NUDGE if position[-1] < LENGTH / 2 else -_NUDGE
        moved = np.append(position[:-1], position[-1] + nudge)
        return np.delete(self._residual(moved) - self._residual(position), list(absent)) / nudge

    def _linearise(self, position: Floats, absent: frozenset[int]) -> tuple[Point, Floats]:
        (state, units), value = self._state(position), self.value_at(position[-1])
        system, residual = self.system(value), self._residual(position)
        jacobian = system.jacobian_at(state)
        slopes = jacobian * units / units[:, None] - np.diag(residual[: len(state)] * self.densities)
        slopes = np.delete(np.vstack([slopes, _laws(system) * units]), list(absent), axis=0)
        basis = free_directions(system.conserved, len(state))
        rates = np.linalg.eigvals(basis.T @ jacobian @ basis).astype(complex)
        growth = np.abs(1 + rates) - 1 if self.model.discrete else rates.real
        order = np.argsort(-growth, kind="stable")
        state[list(absent)] = 0
        point = Point(position, value, absent, state, slopes, rates[order], growth[order])
        return point, np.delete(residual, list(absent))


def _laws(system: System) -> Floats:
    return np.zeros((0, len(system.start))) if system.conserved is None else system.conserved


def _sizes(slopes: Floats, absent: frozenset[int]) -> Floats:
    """Of each equation. One in which only an absent species' trace is left counts for nothing."""
    sizes = np.abs(slopes).max(axis=1)
    return np.where(sizes > (1e-9 * sizes.max(initial=0) if absent else 0), sizes, np.inf)
