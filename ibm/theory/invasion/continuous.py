"""Invasion in continuous time: a leading eigenvalue, or its like along the residents' orbit.

The residents and the invader's shares among its stages are integrated over windows that double in length,
until the mean growth over one is that over the last. A smooth weight makes cycles average out quickly.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ibm.model import Model
from ibm.model.structure import Feature
from ibm.numerics.arrays import Floats
from ibm.numerics.matrices import leading
from ibm.progress import report, solving
from ibm.theory.adaptive.caveats import spread_notes
from ibm.theory.invasion.rarity import Rarity, rarity
from ibm.theory.invasion.result import Invasion
from ibm.theory.invasion.windows import ResidentOrbit, Window
from ibm.theory.rates.breakpoints import Transect
from ibm.theory.table import refusal

_ENOUGH = 30_000  # evaluations, after which no further window is begun


@dataclass(frozen=True)
class LongRun:
    orbit: ResidentOrbit
    window: Window
    growth: float
    error: float
    at_rest: bool


@solving("invasion")
def long_run(model: Model, invader: str, traits: dict[str, float] | None, burn_in: float | None) -> LongRun:
    orbit = ResidentOrbit(split := rarity(model, invader, traits))
    residents, shares = orbit.start, np.full(split.rare.sum(), 1 / split.rare.sum())
    _require_valid(split, 0, residents, shares)
    rate = max(
        orbit.pace(0, residents, shares), np.nanmax(abs(split.response(0, residents, shares).diagonal()))
    )
    rate = rate if 0 < rate < np.inf else 1.0
    period, last_change = _calendar(model)
    length = period * max(4, np.ceil(10 / rate / period)) if period else 10 / rate
    time = length + last_change if burn_in is None else max(burn_in, last_change)
    window = orbit.follow(0, time or 1e-9 * length, residents, shares)
    estimates: list[float] = []
    while True:
        report(f"following the residents to t = {time + length:.4g}")
        last, window = window, orbit.follow(time, time + length, window.residents[-1], window.shares[-1])
        time, length = time + length, 2 * length
        for index in range(0, len(window.times), 1 + len(window.times) // 50):
            _require_valid(split, window.times[index], window.residents[index], window.shares[index])
        floor = 1e-9 * orbit.scale
        at_rest = not model.has(Feature.TIME) and np.all(
            np.ptp(window.residents, axis=0) < 1e-6 * window.means + floor
        )
        matrix = split.response(time, window.residents[-1], window.shares[-1])[np.ix_(split.rare, split.rare)]
        estimates.append(float(leading(matrix).value) if at_rest else window.growth)
        if len(estimates) < 2:
            continue
        error, size = (
            abs(estimates[-1] - estimates[-2]),
            orbit.pace(time, window.residents[-1], window.shares[-1]),
        )
        size = max(size, abs(estimates[-1])) or rate
        if error < (1e-9 if at_rest else 1e-6) * size and _is_steady(orbit, last, window, bool(at_rest)):
            return LongRun(orbit, window, estimates[-1], 0.0, bool(at_rest))
        if orbit.evaluations > _ENOUGH or len(estimates) > 40:
            if error > 0.05 * size:
                raise refusal(
                    model,
                    f"the invader's growth rate does not settle: it averages {estimates[-2]:.4g} and then "
                    f"{estimates[-1]:.4g} up to t = {time:.4g}. Remove any trend in t, or use predict.",
                )
            return LongRun(orbit, window, estimates[-1], error, bool(at_rest))


def invasion(model: Model, invader: str, traits: dict[str, float] | None, burn_in: float | None) -> Invasion:
    found = long_run(model, invader, traits, burn_in)
    split, window, notes = found.orbit.rarity, found.window, spread_notes(model)
    stages = dict.fromkeys(np.array(split.founders.community.species)[split.rare])
    if len(stages) > 1:
        notes.append(f"The invader is {', '.join(stages)} together, which are all rare.")
    if not model.has(Feature.NO_MUTATION):
        notes.append("The residents' traits are held at their start, and nobody mutates.")
    path = None
    if not found.at_rest:
        over = "the seasons" if _calendar(model)[0] else "the residents' orbit"
        notes.append(f"It is the mean over {over}, from t = {window.times[0]:.4g} to {window.times[-1]:.4g}.")
        rows = zip(window.times[:1500], window.residents, window.shares, strict=False)
        path = pd.DataFrame(
            [(row[0], split.slopes(*row)[1].sum()) for row in rows], columns=["time", "growth"]
        )
    means = window.residents[-1] if found.at_rest else window.means
    return Invasion(
        model,
        invader,
        found.growth,
        traits=traits,
        residents=split.by_species(np.where(means > 1e-14 * found.orbit.scale, means, 0)),
        standard_errors={"growth_rate": found.error},
        notes=tuple(notes),
        path=path,
    )


def _is_steady(orbit: ResidentOrbit, last: Window, window: Window, at_rest: bool) -> bool:
    """Not while the means move, a swing dies down, or a rare resident rises that may yet matter."""
    floor = 1e-9 * orbit.scale
    swing, last_swing = (np.ptp(each.residents, axis=0).max(initial=0) for each in (window, last))
    rising = window.residents.max(axis=0) > 1.5 * last.residents.max(axis=0) + np.where(
        orbit.logged, 0, floor / 1e4
    )
    moving = abs(window.means - last.means) > 1e-4 * window.means + floor
    return not (rising | moving).any() and (
        at_rest or orbit.model.has(Feature.TIME) or swing > 0.5 * last_swing
    )


def _require_valid(split: Rarity, time: float, residents: Floats, shares: Floats) -> None:
    if fault := split.mixed(residents, 1e-30 * shares).fault(time):
        message = (
            f"{fault} at t = {time:.4g}, for a resident or the invader. Correct the formula or the traits."
        )
        raise refusal(split.founders.community.model, message)


def _calendar(model: Model) -> tuple[float, float]:
    """The longest period of a season, and the last time at which a step or a lone pulse is placed."""
    transect, period, last_change = Transect(model), 0.0, 0.0
    for term in transect.parts():
        if term.arguments and term.operator not in ("*", "/", "^", "where"):
            first, last = term.arguments[0], term.arguments[-1]
            line = first if len(term.arguments) == 1 else term if term.operator == "+" else first - last
            values = transect.values(line, np.array([0.0, 1.0, 1000.0]))
            slope = (values[2] - values[0]) / 1000
            if slope != 0 and np.isclose(values[1] - values[0], slope, rtol=1e-6, atol=0):
                if term.operator in ("sin", "cos"):
                    period = max(period, 2 * np.pi / abs(slope))
                else:
                    last_change = max(last_change, -values[0] / slope)
    return float(period), float(last_change)
