"""The equilibrium of whole distributions: follow the orbit for a while, then finish by Newton's method."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.numerics.differences import slope
from ibm.theory.mean_field.grids.equations import GridEquations, generations
from ibm.theory.mean_field.grids.grid import Grid, Weights, layouts
from ibm.theory.mean_field.grids.krylov import Stationarity, turnover
from ibm.theory.mean_field.grids.records import distance, moments
from ibm.theory.mean_field.grids.refinement import TARGET, extrapolated
from ibm.theory.mean_field.grids.stepper import follow
from ibm.theory.prediction import Moments
from ibm.theory.rates.kernels import GridTooLarge
from ibm.theory.roots import no_equilibrium
from ibm.theory.systems import Unbounded
from ibm.theory.table import advice, refusal

MAX_JACOBIAN = 2500  # occupied points, over all species
_EASY_JACOBIAN = 500  # up to here it is taken from a finer grid than the first
_LIFETIMES = (10, 40, 160, 640, 2560)  # for how long the orbit is followed, in turn
_REFINEMENTS = 8
_MAX_WORK = 2e9


class StationaryDistribution(NamedTuple):
    state: dict[str, float]  # densities and means
    labels: list[str]  # of the occupied points, over which the rest runs
    slopes: Floats
    conserved: Floats | None
    lag: float | None  # with ages, the slopes are those of the mean change over this time
    notes: list[str]


def stationary_distribution(model: Model) -> StationaryDistribution:
    rest, state = linearised = _first_root(model)
    coarse = best = _moments(rest, state)
    error = np.inf
    for _ in range(_REFINEMENTS):
        old, grid = rest.equations, rest.equations.grid.finer()
        try:
            found = _root(grid, [grid.carried(old.unpacked(state), old.grid)], 100 / rest.pace)
        except GridTooLarge:
            break
        if found is None:
            break
        rest, state = found
        fine = _moments(rest, state)
        estimate = extrapolated(coarse, fine) if rest.lag else fine
        coarse, best, error = fine, estimate, distance(best, estimate)
        if len(rest.occupied(state)) <= _EASY_JACOBIAN:
            linearised = found
        if error < TARGET or grid.work[0] > _MAX_WORK:
            break
    return _result(*linearised, best, error)


def _first_root(model: Model) -> tuple[Stationarity, Floats]:
    grid = Grid.at_level(model, layouts(model, np.array([0, model.run_defaults.get("until", 100.0)])), 0)
    pace = turnover(GridEquations(grid, grid.founders()))
    for lifetimes in _LIFETIMES:
        times = np.linspace(0, lifetimes / pace, 21)
        grid = Grid.at_level(model, layouts(model, times), 0)
        try:
            path = list(generations(grid, np.ceil(times)) if model.discrete else follow(grid, times))[5:]
        except Unbounded:
            break
        grid, last = path[-1]
        # The average over a cycle lies nearer to the equilibrium inside it than any state on it.
        carried = [grid.carried(weights, source) for source, weights in path]
        average = {name: np.mean([each[name] for each in carried], axis=0) for name in last}
        if found := _root(grid, [last, average], times[-1]):
            return found
        if grid.work[0] > _MAX_WORK:
            break
    raise no_equilibrium(model)


def _root(grid: Grid, guesses: list[Weights], span: float) -> tuple[Stationarity, Floats] | None:
    if not all(np.sum(each) > 0 for each in guesses[0].values()):
        return None
    rest = Stationarity(grid, guesses[0])
    state = rest.solved(list(map(rest.equations.packed, guesses)), span)
    if state is None:
        return None
    # A root that leans on the edge of the window belongs to the window, and not to the model.
    bulk = rest.equations.unpacked(np.where(state > 1e-7 * rest.totals(state)[rest.owner], state, 0))
    for dimension, axis in grid.following(bulk)[0].axes.items():
        if axis.first < grid.axes[dimension].first or axis.last > grid.axes[dimension].last:
            return None
    rest.equations.check(state, None)
    return rest, state


def _moments(rest: Stationarity, state: Floats) -> Moments:
    return {
        key: np.array([value])
        for key, value in moments(rest.equations.grid, rest.equations.unpacked(state)).items()
    }


def _result(rest: Stationarity, state: Floats, found: Moments, error: float) -> StationaryDistribution:
    model, units, occupied = rest.equations.model, rest.totals(state)[rest.owner], rest.occupied(state)
    if len(occupied) > MAX_JACOBIAN:
        raise refusal(
            model,
            f"the equilibrium occupies {len(occupied):,} points of its grid, and stability is limited to "
            f"{MAX_JACOBIAN:,}. {advice(model, 'equilibrium', 'mean-field')}",
        )
    resting, points, labels = rest.change(state), np.arange(len(state)), rest.equations.labels
    columns = [
        slope(rest.change, state, resting, 1.0 * (points == k), 3e-8 * units[k])[occupied] for k in occupied
    ]
    values = {
        name if column == "density" else f"{name}.{column.removesuffix('_mean')}": float(value[0])
        for (name, column), value in found.items()
        if column == "density" or column.endswith("_mean")
    }
    laws = linalg.orth(rest.laws[:, rest.owner[occupied]].T).T if len(rest.laws) else None
    kept = [labels[point] for point in occupied]
    variances = [
        f"{name}.{key[:-4]} {each[0]:.6g}" for (name, key), each in found.items() if key.endswith("_var")
    ]
    checked = (
        f"Two grids agree on the state to {error:.1g} of its scale."
        if error < np.inf
        else "Warning: no finer grid could confirm it."
    )
    notes = [f"Variances: {', '.join(variances)}."] * bool(variances)
    notes.append(f"The Jacobian is over {len(kept):,} points of a grid. {checked}")
    return StationaryDistribution(values, kept, np.array(columns).T, laws, rest.lag, notes)
