"""Follows a closure's equations through time."""

import numpy as np
import pandas as pd
from scipy.integrate import LSODA

from ibm.errors import SimulationError
from ibm.model.expressions import Time
from ibm.model.operators import Floats
from ibm.theory.gaussian.closure import TRACE, Closure
from ibm.theory.gaussian.validity import Validity
from ibm.theory.prediction import Prediction

_TOLERANCE = 1e-9
_MOST_STEPS = 200_000
_RATE_CHECKS = 20  # in one run


def follow(closure: Closure, times: Floats) -> Prediction:
    validity = Validity(closure)
    states = _solve(closure, times, validity)
    return Prediction(closure.model, closure.theory, _table(closure, times, states), validity.notes)


def _solve(closure: Closure, times: Floats, validity: Validity) -> Floats:
    model, until = closure.model, times[-1]
    # Logarithms keep a density accurate however far it falls.
    logs = [k for k, species in enumerate(model.species.values()) if species.count]

    def state_of(values: Floats) -> Floats:
        state = values.copy()
        with np.errstate(over="ignore"):
            state[logs] = np.maximum(np.exp(values[logs]), 1e-300)
        return state

    def change(time: float, values: Floats) -> Floats:
        return closure.change(time, state_of(values), logs)

    validity.check_ranges(0, closure.start)
    validity.check_rates(0, closure.start)
    closure.refine(0, closure.start)
    start, floor = closure.start.copy(), closure.scales.copy()
    start[logs] = np.log(start[logs])
    floor[: len(model.species)] = TRACE / model.system_size
    floor[logs] = 1
    longest = until / max(200, min(len(times), 5000)) if model.reads(Time) else np.inf
    solver = LSODA(change, 0, start, until, rtol=_TOLERANCE, atol=_TOLERANCE * floor, max_step=longest)
    states, rates_checked = [closure.start], 0.0
    for step in range(_MOST_STEPS):
        solver.step()
        state = state_of(solver.y)
        if solver.status == "failed" or not np.isfinite(state).all():
            break
        if step % 8 == 0 or solver.t - rates_checked > until / _RATE_CHECKS or solver.t == until:
            validity.check_ranges(solver.t, state)
            if step % 64 == 0 or solver.t - rates_checked > until / _RATE_CHECKS or solver.t == until:
                validity.check_rates(rates_checked := solver.t, state)
            closure.refine(solver.t, state)
        if len(due := times[len(states) : np.searchsorted(times, solver.t, "right")]):
            states += [state_of(each) for each in solver.dense_output()(due).T]
        if solver.status == "finished":
            return np.array(states)
    raise SimulationError(
        model.place.describe(
            f"the {closure.theory} equations cannot be followed past t = {solver.t:.6g}: a density or a trait "
            "grows without bound, or a rate jumps back and forth or is not finite. Lower until, or check the rates."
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
