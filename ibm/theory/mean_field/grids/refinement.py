"""Solves on ever finer grids until two in a row agree."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ibm.errors import ModelError, NotApplicable
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.grids.grid import Grid, Weights, layouts
from ibm.theory.mean_field.grids.layout import AxisLayout
from ibm.theory.mean_field.grids.records import GridSolution, distance
from ibm.theory.prediction import Moments, Prediction, recoveries, tabulated
from ibm.theory.rates.kernels import GridTooLarge

Solver = Callable[[Grid], Iterable[tuple[Grid, Weights]]]

TARGET = 2e-4  # between two grids, as a share of each quantity's scale
ACCEPTABLE = 0.02  # past this there is no answer, and short of it a warning
MAX_TIMES = 20_001
_LEVELS = 12
_FIRST_CELLS = 1200  # a first grid that outgrows this starts again, coarser
_EASY_WORK = 1.5e9  # past this much on one grid, five times the target will do
_MAX_WORK = 1.5e10  # and past this, no finer one is tried


def converged(model: Model, times: Floats, solve: Solver) -> Prediction:
    """`solve` starts from a grid's founders, and yields the grid and the weights at each of the times."""
    if len(times) > MAX_TIMES:
        raise ModelError(
            f"with traits or ages, the mean field is limited to {MAX_TIMES:,} points. Lower points."
        )
    best, error, estimate = None, np.inf, {}
    for record in _records(model, layouts(model, times), solve):
        estimate, previous = record.moments, estimate
        if best:
            error = distance(best.moments, estimate)
            if record.grid.age_step and not model.discrete:
                sharper = extrapolated(best.moments, estimate)
                if (closer := distance(previous, sharper)) <= error * (1 + (record.grid.level == 1)):
                    estimate, error = sharper, min(closer, error)
        best, work = record, record.grid.work[0]
        if error <= TARGET * (5 if work > _EASY_WORK else 1) or (work > _MAX_WORK and error < np.inf):
            break
    assert best
    if error > ACCEPTABLE:
        found = f"the two finest differ by {error:.0%}" if error < np.inf else "no finer one fits in memory"
        raise NotApplicable(
            model.place.describe(
                f"the mean-field solution does not settle as its grid is refined: {found}. The distribution "
                "may be very narrow for the distance that it covers, or the dynamics chaotic. Lower until."
            )
        )
    notes = (*_notes(best, error), *recoveries(model, times, estimate))
    return Prediction(model, "mean-field", tabulated(model, times, estimate), notes, best.distributions())


def _records(model: Model, chosen: Sequence[AxisLayout], solve: Solver) -> Iterator[GridSolution]:
    for attempt in range(6):
        try:
            yield GridSolution(model, solve(Grid.at_level(model, chosen, 0, _FIRST_CELLS)))
            break
        except GridTooLarge:
            if attempt == 5 or all(each.dimension.kind != "clonal" for each in chosen):
                raise
            chosen = [
                replace(each, spacing=2.25 * each.spacing) if each.dimension.kind == "clonal" else each
                for each in chosen
            ]
    for level in range(1, _LEVELS):
        try:
            yield GridSolution(model, solve(Grid.at_level(model, chosen, level)))
        except GridTooLarge:
            return


def extrapolated(coarse: Moments, fine: Moments) -> Moments:
    """Richardson's extrapolation: the error of ageing in steps falls fourfold when they are halved."""
    sharper = {}
    for key, values in fine.items():
        moved = values + np.nan_to_num(values - coarse[key]) / 3
        sharper[key] = moved if key[1].endswith("_mean") else np.where(moved > 0, moved, values)
    return sharper


def _notes(record: GridSolution, error: float) -> list[str]:
    notes = [
        f"Solved on a grid of up to {record.largest:,} points a species. A coarser one differs by "
        f"{error:.1g} of a quantity's scale at most."
    ]
    if error > 5 * TARGET:
        notes.append(
            f"Warning: the grid could not be refined further, so errors of about {error:.1%} remain."
        )
    notes += [
        f"{key} is invalid far out in the distribution, for a share of {share:.1g}. There it counts as 0."
        for key, share in record.grid.invalid.items()
        if share > 1e-15
    ]
    return notes
