"""Follows a closure's equations through time."""

import warnings
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import pandas as pd
from scipy.integrate import LSODA

from ibm.errors import SimulationError
from ibm.model.expressions import Time
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.closure import TRACE, Closure
from ibm.theory.gaussian.validity import Validity
from ibm.theory.mean_field.landmarks import time_stops
from ibm.theory.prediction import Prediction

_MOST_STEPS = 1_000_000
_PACE_WINDOW = 2000  # steps
# Quadrature and ranges are checked after so many steps, rates after more; and all 20 times in a run at least.
_CHECK_STEPS, _RATE_CHECK_STEPS, _CHECKS = 8, 64, 20


def follow(closure: Closure, times: Floats) -> Prediction:
    validity = Validity(closure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failures become our errors
        states = _Path(closure, times[-1]).sample(times, validity)
    return Prediction(closure.model, closure.theory, _table(closure, times, states), validity.notes)


def waypoints(closure: Closure, until: float, steps: int) -> list[Floats]:
    """The states after the first steps of a rough solution."""
    path, states = _Path(closure, until, tolerance=1e-4), []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        for solver in islice(path.steps(), steps):
            if not np.isfinite(state := path.state(solver.y)).all():
                break
            states.append(state)
    return states


class _Path:
    """The solver works on the logarithms of densities with founders, which stay accurate as they fall."""

    def __init__(self, closure: Closure, until: float, tolerance: float = 1e-9) -> None:
        self._closure, self._model, self._until = closure, closure.model, until
        self._tolerance = tolerance
        self._logs = [k for k, species in enumerate(self._model.species.values()) if species.count]

    def sample(self, times: Floats, validity: Validity) -> Floats:
        states, checked, paced = [self._closure.start], 0.0, 0.0
        self._check(0, states[0], validity, rates=True)
        for count, solver in enumerate(self.steps(), 1):
            state = self.state(solver.y)
            if solver.status == "failed" or not np.isfinite(state).all():
                raise self._failure(solver.t)
            if count % _PACE_WINDOW == 0:
                if (solver.t - paced) * _MOST_STEPS < _PACE_WINDOW * (self._until - solver.t):
                    raise self._failure(solver.t)
                paced = solver.t
            if solver.t - checked > self._until / _CHECKS or solver.status == "finished":
                self._check(checked := solver.t, state, validity, rates=True)
            elif count % _CHECK_STEPS == 0:
                self._check(solver.t, state, validity, rates=count % _RATE_CHECK_STEPS == 0)
            if len(due := times[len(states) : np.searchsorted(times, solver.t, "right")]):
                states += list(self.state(solver.dense_output()(due)).T)
        return np.array(states)

    def steps(self) -> Iterator[LSODA]:
        """The solver after each step. It starts afresh wherever a rate jumps or peaks in time."""
        values, floor = self._closure.start.copy(), self._closure.scales.copy()
        values[self._logs] = np.log(values[self._logs])
        floor[: len(self._model.species)] = TRACE / self._model.system_size
        floor[self._logs] = 1
        longest = self._until / 100 if self._model.reads(Time) else np.inf
        for start, end in pairwise(time_stops(self._model, self._until)):
            inset = min(2e-13 * self._until, (end - start) / 2)  # a jump at an end belongs to the neighbour

            def change(
                time: float, values: Floats, low: float = start + inset, high: float = end - inset
            ) -> Floats:
                return self._closure.change(min(max(time, low), high), self.state(values), self._logs)

            solver = LSODA(
                change,
                start,
                values,
                end,
                rtol=self._tolerance,
                atol=self._tolerance * floor,
                max_step=longest,
            )
            while solver.status == "running":
                solver.step()
                yield solver
            values = solver.y

    def state(self, values: Floats) -> Floats:
        state = values.copy()
        with np.errstate(over="ignore"):
            state[self._logs] = np.maximum(np.exp(values[self._logs]), 1e-300)
        return state

    def _check(self, time: float, state: Floats, validity: Validity, *, rates: bool) -> None:
        validity.check_ranges(time, state)
        if rates:
            validity.check_rates(time, state)
        self._closure.refine(time, state)

    def _failure(self, time: float) -> SimulationError:
        return SimulationError(
            self._model.place.describe(
                f"the {self._closure.theory} equations cannot be followed past t = {time:.6g}. A density "
                "or a trait grows without bound there, or a rate is not finite or flips back and forth at a "
                "threshold. Lower until, or smooth the rate."
            )
        )


def _table(closure: Closure, times: Floats, states: Floats) -> pd.DataFrame:
    tables = []
    for name, normal in closure.normals(states.T).items():
        columns = {"time": times, "species": name, "density": np.maximum(normal.density, 0)}
        alive = np.where(normal.density > 0, 1, np.nan)
        for axis, trait in enumerate(closure.model.species[name].trait_names):
            columns[f"{trait}_mean"] = alive * normal.mean[axis]
            columns[f"{trait}_var"] = alive * np.maximum(normal.covariance[axis, axis], 0)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
