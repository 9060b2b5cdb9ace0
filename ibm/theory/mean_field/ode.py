"""Solves the equations for densities, each to a relative accuracy however small it becomes."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import LSODA

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.landmarks import time_stops
from ibm.theory.mean_field.network import Network
from ibm.theory.validity import LARGEST_DENSITY, Progress, Stalled, blow_up

_TOLERANCE = 1e-11
_SOFTNESS = 1e-6
_FLOOR = -460.0  # below e^this, a species' rate per head is taken at that density
_RESCALE = 14.0  # e-folds of any density after which the solver starts again, with new absolute tolerances
_MAX_STEPS = 20_000_000
_SLIDING = (
    "The densities came to rest on a threshold of a comparison, where the rates switch back and forth. "
    f"The switch was spread over {_SOFTNESS:g} of the threshold, which gives the limit of large populations."
)


@dataclass(frozen=True)
class Orbit:
    densities: Floats  # [time, species]
    covariances: Floats  # [time, species, species], times the system size; empty unless asked for
    notes: tuple[str, ...]


def orbit(model: Model, times: Floats, *, with_noise: bool = False) -> Orbit:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failures become our errors
        try:
            return Orbit(*_Solver(Network(model), times, with_noise).run(), ())
        except Stalled:
            return Orbit(*_Solver(Network(model, _SOFTNESS), times, with_noise).run(), (_SLIDING,))


class _Solver:
    """The state holds the logarithm of each density that has a rate per head, the others, and covariances."""

    def __init__(self, network: Network, times: Floats, with_noise: bool) -> None:
        self.network, self.times, self.size = network, times, len(network.names)
        self.noisy = self.size if with_noise else 0
        self.logged = network.self_renewing & (network.start > 0)
        self.absent = network.self_renewing & ~self.logged
        start = np.where(self.logged, np.log(network.start), network.start)
        self.state = np.append(start, np.zeros(self.noisy**2))
        self.time = 0.0
        self.lasted = 0.0  # the time that the last change by orders of magnitude took
        self.path = np.tile(self.state, (len(times), 1))
        self.recorded = int(np.searchsorted(times, 0, "right"))
        self.progress = Progress(network.model, times[-1], _MAX_STEPS)

    def run(self) -> tuple[Floats, Floats]:
        self.network.check(self.network.start, 0)
        stops = time_stops(self.network.model, self.times[-1])
        for start, end in pairwise(stops):
            # The time is kept just inside the stretch, so that a jump at either end belongs to its neighbour.
            inset = min(2e-13 * stops[-1], (end - start) / 2)
            self.lasted = 0.0
            while self.time < end:
                self._advance(end, start + inset, end - inset)
        logs = self.path[:, : self.size]
        densities = np.where(
            self.network.self_renewing & (self.network.start > 0), np.exp(logs), logs.clip(0)
        )
        densities[self.times == 0] = self.network.start
        return densities, self.path[:, self.size :].reshape(len(logs), self.noisy, self.noisy)

    def _densities(self, state: Floats) -> Floats:
        values = state[: self.size]
        densities = np.where(self.logged, np.exp(np.maximum(values, _FLOOR)), np.maximum(values, 0))
        densities[self.absent] = 0
        return densities

    def _slopes(self, time: float, state: Floats) -> Floats:
        densities = self._densities(state)
        change = self.network.change(densities, time)
        change = np.where(self.logged & ~self.absent, change / densities, change)
        if not self.noisy:
            return change
        drift = self.network.jacobian(densities, time) @ state[self.size :].reshape(self.size, self.size)
        return np.append(change, drift + drift.T + self.network.noise(densities, time))

    def _advance(self, end: float, earliest: float, latest: float) -> None:
        """To `end`, or until a density has changed by orders of magnitude.

        The solver's clock starts at 0, so that its steps can be finer than the rounding of the time.
        """
        origin, densities = self.time, self._densities(self.state)
        scale = np.where(densities > 0, densities, densities.min(initial=1.0, where=densities > 0) * 1e-6)
        noise_scale = np.outer(np.sqrt(scale), np.sqrt(scale))[: self.noisy, : self.noisy]
        tolerances = np.append(np.where(self.logged, 1.0, 1e-6 * scale), noise_scale) * _TOLERANCE

        def clock(elapsed: float) -> float:
            return min(max(origin + elapsed, earliest), latest)

        speed = np.abs(self._slopes(clock(0), self.state)[: self.size]) / np.where(self.logged, 1.0, scale)
        solver = LSODA(
            lambda elapsed, state: self._slopes(clock(elapsed), state),
            0,
            self.state,
            end - origin,
            first_step=max(1e-7 * min(end - origin, 1 / speed.max()), 1e-300),
            rtol=_TOLERANCE,
            atol=tolerances.clip(1e-300),
            max_step=self.times[-1] / 50,
        )
        while True:
            solver.step()
            now = self._densities(solver.y)
            if solver.status == "failed" or not np.isfinite(solver.y).all() or now.max() > LARGEST_DENSITY:
                raise self._failure(self._densities(self.state), densities)
            self.state, self.time = solver.y, end if solver.status == "finished" else origin + solver.t
            self.network.check(now, clock(solver.t))
            self.progress.step(self.time)
            if (due := int(np.searchsorted(self.times, self.time, "right"))) > self.recorded:
                self.path[self.recorded : due] = solver.dense_output()(
                    self.times[self.recorded : due] - origin
                ).T
                self.recorded = due
            folds = np.log(now / scale, where=(now > 0) | (densities > 0), out=np.zeros(self.size))
            if self.time >= end or np.abs(folds).max() > _RESCALE:
                break
        self.state = self.state.copy()
        if self.time < end and solver.t < min(self.lasted / 100, 1e-10 * self.times[-1]):
            # Such changes that come ever faster end in a finite time: at infinity, or like a harvest at 0.
            if folds.max() > _RESCALE:
                raise blow_up(self.network.model, self.network.names[int(np.argmax(folds))], self.time)
            spent = folds < -_RESCALE
            self.absent |= spent & self.logged
            self.state[: self.size][spent] = np.where(self.logged, -1e9, 0)[spent]
        self.lasted = solver.t
        self.state[: self.size][~self.logged & (now < 1e-280)] = 0

    def _failure(self, densities: Floats, before: Floats) -> Exception:
        largest = int(np.argmax(densities))
        if densities[largest] > 1e50 or densities[largest] > 1e3 * before.max() > 0:
            return blow_up(self.network.model, self.network.names[largest], self.time)
        return self.progress.stalled(self.time)
