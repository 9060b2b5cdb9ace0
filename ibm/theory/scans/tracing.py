"""Walks along an equilibrium's curve, round its folds, and finds the special points on the way."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ibm.numerics.arrays import Floats
from ibm.progress import report
from ibm.theory.scans.curve import LENGTH, Curve, Point

_LONGEST_IN_PARAMETER = LENGTH / 40
_LONGEST, _SHORTEST = 2.0, 1e-7
_MOST_STEPS = 2000
_STILL = 1e-5  # the parameter has stopped once it moves by less than this in a step of length 1
_TRACE = -30.0  # added to the log density of a species that has died out


@dataclass(frozen=True)
class Waypoint:
    """A point on the way. A special one has a `kind`."""

    point: Point
    kind: str = ""  # hopf, fold, flip, branch or extinction; or a last point: closed, unbounded or lost
    eigenvalue: complex = 0
    species: frozenset[int] = frozenset()


def trace(curve: Curve, origin: Point) -> list[Waypoint]:
    """The whole curve through the origin, within the range of the parameter."""
    forward = curve.tangent(origin, _along_parameter(origin, 1))
    ahead = list(_walk(curve, origin, forward))
    behind = [] if ahead and ahead[-1].kind == "closed" else list(_walk(curve, origin, -forward))
    return [*reversed(behind), Waypoint(origin), *ahead]


def _walk(curve: Curve, origin: Point, direction: Floats) -> Iterator[Waypoint]:
    here, length, peaks, extinction = origin, 0.05, origin.position, None
    for count in range(_MOST_STEPS):
        if here.position[-1] == (LENGTH if direction[-1] > 0 else 0):
            return
        report(f"{curve.parameter} = {here.value:.6g}", here.position[-1] / LENGTH)
        if (step := _step(curve, here, direction, length)) is None:
            break
        there, onward, length = step
        closed = count > 3 and _between(here, origin, there)
        there = origin if closed else there
        for stop in _crossings(curve, here, there, folds=direction[-1] * onward[-1] < 0):
            if stop.kind != "branch" or here is not extinction:  # that crossing is the extinction itself
                yield stop
        yield Waypoint(there, "closed" * closed)
        if closed:
            return
        here, direction, peaks = there, onward, np.maximum(peaks, there.position)
        if abs(direction[-1]) < _STILL and length > _LONGEST / 4:
            if (step_off := _extinction(curve, here, direction, peaks)) is None:
                yield Waypoint(here, "unbounded" if direction[:-1].max() > 0.1 else "lost")
                return
            stop, direction = step_off
            yield stop
            here, length, extinction = stop.point, 0.05, stop.point
            if len(here.absent) == curve.densities.sum() and not curve.densities.all():
                return  # with nobody left, the traits have no equilibrium
    yield Waypoint(here, "lost")


def _step(curve: Curve, here: Point, direction: Floats, length: float) -> tuple[Point, Floats, float] | None:
    """The next point, the direction there, and a length for the step after it."""
    length = min(length, _LONGEST, _LONGEST_IN_PARAMETER / max(abs(direction[-1]), 1e-300))
    while length > _SHORTEST:
        guess = here.position + length * direction
        held = -1 if abs(direction[-1]) > 0.3 else int(np.argmax(np.abs(direction)))
        if not 1e-9 < guess[-1] < LENGTH - 1e-9 and abs(direction[-1]) > _STILL:
            end = LENGTH if direction[-1] > 0 else 0
            if abs(end - guess[-1]) < LENGTH / 2:
                guess, held = here.position + direction * (end - here.position[-1]) / direction[-1], -1
                guess[-1] = end
        if there := curve.solve(guess, held, here.absent):
            error = np.linalg.norm(there.position - guess) / length
            if error < 0.25 and (onward := curve.tangent(there, direction)) @ direction > 0.9:
                return there, onward, length * (2 if error < 0.05 else 1)
        length /= 2
    return None


def _crossings(curve: Curve, here: Point, there: Point, *, folds: bool) -> list[Waypoint]:
    """Where eigenvalues pass into or out of growth between two neighbouring points."""
    gap = there.position - here.position
    held = int(np.argmax(np.abs(gap)))

    def at(share: float) -> Point:
        if share in (0, 1):
            return there if share else here
        # Newton's method is singular exactly where two curves cross, so look beside it too.
        for aside in (0, 1e-9, -1e-7, 1e-5):
            if found := curve.solve(here.position + (share + aside) * gap, held, here.absent):
                return found
        return there if share > 0.5 else here

    found: list[tuple[float, Waypoint]] = []
    rank, end = sorted((here.modes.unstable, there.modes.unstable))
    while rank < end:
        first, last = here.modes.growth[rank], there.modes.growth[rank]
        if first * last < 0:
            share = brentq(lambda each, k: float(at(each).modes.growth[k]), 0, 1, (rank,), xtol=1e-10)
        else:
            share = float(abs(last) < abs(first))  # one of the two is the crossing, to rounding
        point = at(share)
        eigenvalue = complex(point.modes.eigenvalues[rank])
        if abs(eigenvalue.imag) > 1e-7 * np.abs(point.modes.eigenvalues).max():
            kind = "hopf"
        else:
            kind = "flip" if curve.model.discrete and eigenvalue.real < -1 else "fold" if folds else "branch"
        found.append((share, Waypoint(point, kind, eigenvalue)))
        rank += 2 if kind == "hopf" else 1
    return [stop for _, stop in sorted(found, key=lambda each: each[0])]


def _extinction(
    curve: Curve, here: Point, direction: Floats, peaks: Floats
) -> tuple[Waypoint, Floats] | None:
    """Where falling densities reach zero, and the way on without those species."""
    falling = curve.densities & (direction[:-1] < -0.01) & (here.position < peaks - 3)[:-1]
    if not falling.any():
        return None
    lost = frozenset(np.flatnonzero(falling).tolist())
    # Close to the end everything is linear in the vanishing density, so one more e-fold's slope is the rest.
    guess = here.position + direction / -direction[:-1][falling].max()
    guess[list(lost)] += _TRACE
    guess[-1] = np.clip(guess[-1] if abs(guess[-1]) > 1e-9 else 0, 0, LENGTH)
    if (point := curve.solve(guess, -1, here.absent | lost)) is None:
        return None

    def unstable_towards(sign: int) -> float:
        beside = curve.solve(guess + 1e-3 * _along_parameter(point, sign), -1, point.absent)
        return beside.modes.unstable if beside else np.inf

    sign = 1 if direction[-1] > 0 else -1
    if np.inf > unstable_towards(sign) > unstable_towards(-sign):  # go where the lost cannot come back
        sign = -sign
    return Waypoint(point, "extinction", 0, lost), curve.tangent(point, _along_parameter(point, sign))


def _along_parameter(point: Point, sign: int) -> Floats:
    return np.append(np.zeros(len(point.state)), sign)


def _between(first: Point, middle: Point, last: Point) -> bool:
    a, b, c = first.position, middle.position, last.position
    return bool(np.linalg.norm(a - b) + np.linalg.norm(b - c) < 1.02 * np.linalg.norm(a - c))
