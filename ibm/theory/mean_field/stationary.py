"""The equilibrium of whole distributions: follow the orbit for a while, then finish by Newton's method."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.equilibria import Equilibrium, classified, no_equilibrium
from ibm.theory.mean_field.flows import Flows
from ibm.theory.mean_field.grid import Grid, GridTooLarge, Weights, rulers
from ibm.theory.mean_field.records import Moments, distance, moments
from ibm.theory.mean_field.refinement import TARGET, extrapolated
from ibm.theory.mean_field.rest import Rest, turnover
from ibm.theory.mean_field.stepper import follow
from ibm.theory.plans import TooManyPairs
from ibm.theory.validity import LARGEST_DENSITY

MAX_JACOBIAN = 2500  # occupied points, over all species
_EASY_JACOBIAN = 500  # up to here it is taken from a finer grid than the first
_LIFETIMES = (10, 40, 160, 640, 2560)  # for how long the orbit is followed, in turn
_REFINEMENTS = 8
_MAX_WORK = 2e9


def stationary_distribution(model: Model) -> Equilibrium:
    with np.errstate(all="ignore"):
        rest, state = linearised = _first_root(model)
        coarse = best = _moments(rest, state)
        error = np.inf
        for _ in range(_REFINEMENTS):
            grid = rest.flows.grid.finer()
            try:
                found = _root(
                    grid, [grid.carried(rest.flows.unpacked(state), rest.flows.grid)], 100 / rest.pace
                )
            except (GridTooLarge, TooManyPairs):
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


def _first_root(model: Model) -> tuple[Rest, Floats]:
    grid = Grid.at_level(model, rulers(model, np.array([0, model.run_defaults.get("until", 100.0)])), 0)
    for each in grid.axes:
        if each.kind == "clonal" and each.continuous and not each.steps and not each.renewed:
            raise NotApplicable(
                model.place.describe(
                    f"trait '{each.name}' varies but never mutates, so selection wears it down and "
                    "the mean field has no isolated equilibrium. Let it mutate, or use the theory 'lande'."
                )
            )
    flows = Flows(grid)
    pace = turnover(flows, flows.packed(grid.founders()))
    for lifetimes in _LIFETIMES:
        times = np.linspace(0, lifetimes / pace, 21)
        grid = Grid.at_level(model, rulers(model, times), 0)
        path = list(_generations(grid, times) if model.discrete else follow(grid, times))[5:]
        grid, last = path[-1]
        # The average over a cycle lies nearer to the equilibrium inside it than any state on it.
        carried = [grid.carried(weights, source) for source, weights in path]
        average = {name: np.mean([each[name] for each in carried], axis=0) for name in last}
        if found := _root(grid, [last, average], times[-1]):
            return found
        if grid.work[0] > _MAX_WORK:
            break
    raise no_equilibrium(model)


def _root(grid: Grid, guesses: list[Weights], span: float) -> tuple[Rest, Floats] | None:
    if not all(np.sum(each) > 0 for each in guesses[0].values()):
        return None
    rest = Rest(grid, guesses[0])
    state = rest.solved(list(map(rest.flows.packed, guesses)), span)
    if state is None:
        return None
    # A root that leans on the edge of the window belongs to the window, and not to the model.
    bulk = rest.flows.unpacked(np.where(state > 1e-7 * rest.totals(state)[rest.owner], state, 0))
    for lineage, axis in grid.following(bulk)[0].axes.items():
        if axis.first < grid.axes[lineage].first or axis.last > grid.axes[lineage].last:
            return None
    rest.flows.check(state, None)
    return rest, state


def _generations(grid: Grid, times: Floats) -> Iterator[tuple[Grid, Weights]]:
    weights = grid.founders()
    for steps in np.diff(np.ceil(times), prepend=0).astype(int):
        for _ in range(steps):
            flows = Flows(grid)
            state = flows.packed(weights)
            after = state + flows.change(state)
            if after.max() < LARGEST_DENSITY:
                grid, weights = grid.following(flows.unpacked(after))
        yield grid, weights


def _moments(rest: Rest, state: Floats) -> Moments:
    return {
        key: np.array([value]) for key, value in moments(rest.flows.grid, rest.flows.unpacked(state)).items()
    }


def _result(rest: Rest, state: Floats, found: Moments, error: float) -> Equilibrium:
    grid, units = rest.flows.grid, rest.totals(state)[rest.owner]
    occupied = rest.occupied(state)
    if len(occupied) > MAX_JACOBIAN:
        raise NotApplicable(
            f"the equilibrium occupies {len(occupied):,} points of its grid, and stability is limited to "
            f"{MAX_JACOBIAN:,}. Use predict for the distribution, or the theory 'moments'."
        )
    resting, columns = rest.change(state), []
    for point in occupied:
        nudged = state.copy()
        nudged[point] += 3e-8 * units[point]
        columns.append((rest.change(nudged) - resting)[occupied] / (3e-8 * units[point]))
    labels = [label for name in grid.points for label in _labels(grid, name)]
    values = {
        name if column == "density" else f"{name}.{column.removesuffix('_mean')}": float(value[0])
        for (name, column), value in found.items()
        if column == "density" or column.endswith("_mean")
    }
    laws = linalg.orth(rest.laws[:, rest.owner[occupied]].T).T if len(rest.laws) else None
    kept = [labels[point] for point in occupied]
    result = classified(
        grid.model, "mean-field", values, kept, np.array(columns).T, laws, neutral=1e-6, lag=rest.lag
    )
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
    return replace(result, notes=(*result.notes, *notes))


def _labels(grid: Grid, species: str) -> list[str]:
    """As in fish[x=0.25]. A star marks a founder's exact value, and the newborn."""
    axes = []
    for lineage in grid.dimensions[species]:
        axis, name = (
            grid.axes[lineage],
            f"breeding {lineage.name}" if lineage.kind == "breeding" else lineage.name,
        )
        exact = [
            index >= axis.cells or (lineage.kind == "age" and value < 0)
            for index, value in enumerate(axis.values)
        ]
        values = axis.values.clip(0) if lineage.kind == "age" else axis.values
        digits = 3 + int(np.log10(1 + np.abs(values).max() / axis.spacing))
        axes.append(
            [
                f"{name}={value:.{digits}g}{'*' * bool(star)}"
                for value, star in zip(values, exact, strict=True)
            ]
        )
    return [f"{species}[{', '.join(each)}]" if each else species for each in product(*axes)]
