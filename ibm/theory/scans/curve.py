"""The curve that an equilibrium draws as one parameter varies.

A position on it holds the logarithm of each density, each trait over its scale, and last the parameter.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats, Mask
from ibm.numerics.differences import slope
from ibm.numerics.newton import least_squares, least_squares_step, root
from ibm.numerics.stability import Spectrum
from ibm.theory.roots import OUT_OF_BOUNDS, RestingConditions, equation_sizes
from ibm.theory.scans.family import family

LENGTH = 4.0  # of the parameter's range, in the units of a position
_NUDGE = 1e-5  # of the parameter, for its derivative
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Point:
    position: Floats
    value: float
    # Species that have died out. Each keeps a trace, so that its growth when rare is an eigenvalue.
    absent: frozenset[int]
    state: Floats
    slopes: Floats  # of the equations that hold here, along the position without the parameter
    errors: Floats  # of the slopes
    rounding: Floats  # of the equations
    modes: Spectrum
    idle: Mask  # the equations in which only an absent species' trace is left


class Curve:
    def __init__(self, model: Model, parameter: str, theory: str, low: float, high: float) -> None:
        self.model, self.parameter, self.theory = model, parameter, theory
        self.low, self.high = low, high
        self.logarithmic = low > 0 and high > 100 * low
        self._system_at = family(model, parameter, theory, low, high)
        self._scales: Floats | None = None
        self.conditions = lru_cache(maxsize=8)(self._conditions)
        middle = self.conditions(self.value_at(LENGTH / 2))
        self.labels, self.densities, self._scales = (
            middle.system.labels,
            middle.system.is_density,
            middle.scales,
        )

    def _conditions(self, value: float) -> RestingConditions:
        return RestingConditions(self._system_at(value), self._scales)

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
        return np.append(self.conditions(value).position_of(state), self.distance_to(value))

    def solve(self, guess: Floats, held: int, absent: frozenset[int]) -> Point | None:
        """The point that Newton's method reaches while one coordinate of the position stays as guessed."""
        free = [k for k in range(len(guess)) if k != held % len(guess) and k not in absent]
        point, sensitivity = None, None

        def step(position: Floats, values: Floats) -> tuple[Floats, float, Floats]:
            nonlocal point
            point, direction = self._point(position, values, absent), np.zeros(len(position))
            slopes, errors, scales = _equations(point, 0 * values if sensitivity is None else sensitivity)
            if (np.abs(values) <= 5 * point.rounding)[~point.idle].all():
                return direction, 0, scales
            direction[free], size, _ = least_squares_step(
                slopes[:, free], values, scales, errors[:, free], 5 * point.rounding
            )
            return direction, size, scales

        with suppress(*OUT_OF_BOUNDS):
            if len(guess) - 1 in free:
                sensitivity = self._sensitivity(guess, absent)
            if (
                root(
                    partial(self._residual, absent),
                    step,
                    guess,
                    within=within,
                    tolerance=_TOLERANCE,
                    iterations=12,
                    radius=1,
                )
                is not None
            ):
                return point
        return None

    def tangent(self, point: Point, towards: Floats) -> Floats:
        """The curve's unit direction, on the side of `towards`."""
        slopes, errors, scales = _equations(point, self._sensitivity(point.position, point.absent))
        free = [k for k in range(len(towards)) if k not in point.absent]
        matrix, errors = (each[:, free] / scales[:, None] for each in (slopes, errors))
        # Least squares also gives a direction where several curves cross.
        along = towards[free] - least_squares(matrix, matrix @ towards[free], errors)
        tangent = np.zeros(len(towards))
        tangent[free] = along if np.linalg.norm(along) > 1e-6 else np.linalg.svd(matrix)[2][-1]
        return tangent / float(np.linalg.norm(tangent))

    def _residual(self, absent: frozenset[int], position: Floats) -> Floats:
        return np.delete(self.conditions(self.value_at(position[-1])).residual(position[:-1]), list(absent))

    def _sensitivity(self, position: Floats, absent: frozenset[int]) -> Floats:
        residual, nudge = partial(self._residual, absent), _NUDGE if position[-1] < LENGTH / 2 else -_NUDGE
        return slope(residual, position, residual(position), np.eye(len(position))[-1], nudge)

    def _point(self, position: Floats, residual: Floats, absent: frozenset[int]) -> Point:
        conditions, gone = self.conditions(value := self.value_at(position[-1])), sorted(absent)
        every = np.insert(residual, np.array(gone, int) - np.arange(len(gone)), 0)
        *parts, jacobian, gross = conditions.linearised(position[:-1], every)
        slopes, errors, rounding = (np.delete(each, gone, axis=0) for each in parts)
        system, state = conditions.system, conditions.state_at(position[:-1])[0]
        idle = np.zeros(len(every), bool)
        if gone:
            whole = system.fluxes(state, gross)
            state[gone] /= 2
            idle[: len(state)] = system.fluxes(state, gross) < 0.999 * whole
            state[gone] = 0
        modes = system.modes(jacobian, gross)
        return Point(position, value, absent, state, slopes, errors, rounding, modes, np.delete(idle, gone))


def within(position: Floats) -> Floats:
    return np.append(position[:-1], np.clip(position[-1], 0, LENGTH))


def _equations(point: Point, sensitivity: Floats) -> tuple[Floats, Floats, Floats]:
    """Their slopes along the whole position, with errors, and their sizes. An idle one has no weight."""
    slopes = np.column_stack([point.slopes, sensitivity])
    differenced = (sensitivity != 0) * point.rounding / _NUDGE + _NUDGE * np.abs(sensitivity)
    sizes = equation_sizes(slopes, point.rounding)
    return (
        slopes,
        np.column_stack([point.errors, differenced]),
        np.where((sizes > 0) & ~point.idle, sizes, np.inf),
    )
