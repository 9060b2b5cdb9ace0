"""Averages the invader's growth over windows of time, which lengthen until they agree."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ibm.numerics.arrays import Floats, Mask

WINDOWS = 4  # of one length
PERIODS = 4  # in a window. Its weight then gives a season's exact mean
_ROUNDS = 100
_FADING, _LOST, _UNDERFLOW = 1e-3, 1e-12, 1e-150  # of a resident's own highest density


def weight(position: Floats | float) -> Floats:
    """It fades in and out between 0 and 1, so that a part of a cycle left over does little harm."""
    return np.asarray(3.2 * np.sin(np.pi * position) ** 6)


@dataclass(frozen=True)
class Window:
    growth: float  # the weighted mean, as are the residents' `means`
    size: float  # of the growth and its swings, for a tolerance
    means: Floats
    peaks: Floats
    imbalance: Floats  # each resident's mean change, as a share of its own fluxes
    stirring: bool = False  # something too rare to count is on the rise


class Course(Protocol):
    """The residents and the rare invader, on their way through time."""

    tolerance: float

    @property
    def is_spent(self) -> bool: ...

    def follow(self, length: float) -> Window: ...


@dataclass(frozen=True)
class Average:
    growth: float
    error: float  # infinite if the growth or a resident is still on its way
    size: float
    means: Floats  # 0 for a resident that dies out
    drifting: Mask  # for each resident


@np.errstate(all="ignore")
def long_run_average(course: Course, length: float, highest: Floats) -> Average:
    """`highest` has the residents' densities at the start."""
    tolerance = course.tolerance
    for turn in range(_ROUNDS):
        windows = [course.follow(length * 2**turn) for _ in range(WINDOWS)]
        growths, means, peaks = (
            np.array([getattr(each, key) for each in windows]) for key in ("growth", "means", "peaks")
        )
        last, highest = windows[-1], np.maximum(highest, peaks.max(axis=0))
        if not np.isfinite(growths).all():
            return Average(growths[~np.isfinite(growths)][0], 0, 1, last.means, highest < 0)
        final = course.is_spent or turn == _ROUNDS - 1
        lost = dying(peaks, highest, _FADING if final else _LOST)
        growth, error = (each.item() for each in _limit(growths[:, None], tolerance * last.size / 100))
        logs, moves = _limit(np.log(np.where(lost, 1, means)), tolerance / 100)
        imbalance = np.where(lost, 0, last.imbalance)
        steady = (np.maximum(moves, imbalance) <= 100 * tolerance).all() and not last.stirring
        if final or (steady and error <= tolerance * last.size):
            break
    drifting = ~(moves < np.inf) | (imbalance > 0.01)
    error = np.inf if drifting.any() else max(error, tolerance * last.size / 100)
    return Average(growth, error, last.size, np.where(lost, 0, np.exp(logs)), drifting)


def dying(peaks: Floats, highest: Floats, share: float = _FADING) -> Mask:
    """Those that have fallen to that share of their highest, and go on falling. Rows are equal windows."""
    falls = -np.diff(np.log(peaks), axis=0)
    steadily = (falls > 1e-3).all(axis=0) & (falls[-1] > falls[0] / 2)
    return np.asarray((steadily & (peaks[-1] <= share * highest)) | (peaks[-1] <= _UNDERFLOW * highest))


def _limit(values: Floats, rounding: float) -> tuple[Floats, Floats]:
    """For each column, the best estimate of where it tends, and how far from that it may be."""
    steps = np.diff(values, axis=0)
    ratios, last = steps[1:] / steps[:-1], np.abs(steps[-1])
    one_way, ratio = (ratios > 0).all(axis=0) & (last > rounding), ratios.max(axis=0)
    converges = one_way & (ratio < 0.95)
    drifts = one_way & ~converges & (ratios.min(axis=0) > 0.7)
    damped = (last <= rounding) | (np.abs(steps[1:]).max(axis=0) < np.abs(steps[0]) / 10)
    errors = np.select(
        [converges, drifts, damped],
        [last * np.maximum(1, 4 * ratio / (1 - ratio)), np.inf, np.abs(steps[1:]).max(axis=0)],
        np.ptp(values, axis=0),
    )
    return np.where(converges | drifts | damped, values[-1], values.mean(axis=0)), errors
