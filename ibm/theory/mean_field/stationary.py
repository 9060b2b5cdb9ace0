"""The equilibrium of whole distributions: follow the orbit for a while, then finish by Newton's method."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres

from ibm.model import Model
from ibm.model.operators import Floats
from ibm.theory.equilibria import Equilibrium, classified, no_equilibrium
from ibm.theory.mean_field.axes import Indices
from ibm.theory.mean_field.flows import Flows
from ibm.theory.mean_field.grid import Grid, GridTooLarge, Weights, rulers
from ibm.theory.mean_field.records import Moments, distance, moments
from ibm.theory.mean_field.refinement import TARGET, extrapolated
from ibm.theory.mean_field.stepper import after_ageing, follow
from ibm.theory.plans import TooManyPairs
from ibm.theory.prediction import NotApplicable
from ibm.theory.roots import conserved_totals

MAX_JACOBIAN = 2500  # occupied points, over all species
_EASY_JACOBIAN = 500  # up to here it is taken from a finer grid than the first
_OCCUPIED = 1e-9  # the share of a species from which a point has a row in the Jacobian
_LIFETIMES = (10, 40, 160, 640, 2560)  # for how long the orbit is followed, in turn
_LEVELS = 6
_ITERATIONS = 40
_MAX_WORK = 4e9


def stationary_distribution(model: Model) -> Equilibrium:
    with np.errstate(all="ignore"):
        times, linearised = _first_root(model)
        coarse = best = _moments(*linearised)
        first, error = linearised[0], np.inf
        for level in range(1, _LEVELS):
            grid = Grid.at_level(model, first.flows.grid.rulers, level)
            try:
                found = _root(grid, times)
            except (GridTooLarge, TooManyPairs):
                break
            if found is None:
                break
            fine = _moments(*found)
            estimate = extrapolated(coarse, fine) if first.lag else fine
            coarse, best, error = fine, estimate, distance(best, estimate)
            if len(found[0].occupied(found[1])) <= _EASY_JACOBIAN:
                linearised = found
            if error < TARGET or grid.work[0] > _MAX_WORK:
                break
        return _result(*linearised, best, error)


class _Rest:
    """The conditions for rest on one grid, per head, so that an absent species does not meet them."""

    def __init__(self, grid: Grid, weights: Weights, start: Floats) -> None:
        self.flows, self.start = Flows(grid), start
        state = self.flows.packed(weights)
        self.owner = np.searchsorted(self.flows.starts, np.arange(len(state)), "right") - 1
        self.lag = None if grid.model.discrete else grid.age_step
        self.pace = _pace(self.flows, state)
        loss = 0 if grid.model.discrete or self.lag else self.flows.balance(state, 0).loss
        self.speed = loss + (1 / self.lag if self.lag else self.pace)  # evens out the rows
        shape = state / self.totals(state)[self.owner]
        tilts = np.random.default_rng(0)  # so that a balance of selection is not mistaken for a law

        def change_of_totals(totals: Floats) -> Floats:
            tilted = shape * tilts.uniform(0.2, 1.8, len(shape))
            return self.totals(self.change(tilted * totals[self.owner]))

        self.laws = conserved_totals(change_of_totals, self.totals(state))

    def totals(self, state: Floats) -> Floats:
        return np.add.reduceat(state, self.flows.starts)

    def occupied(self, state: Floats) -> Indices:
        return np.flatnonzero(state > _OCCUPIED * self.totals(state)[self.owner])

    def change(self, state: Floats) -> Floats:
        if not self.lag:
            return self.flows.change(state)
        return (after_ageing(self.flows, state, 1 + int(2 * self.lag * self.pace)) - state) / self.lag

    def residual(self, state: Floats) -> Floats:
        totals = self.totals(state)
        # The totals that the equations conserve are pulled towards those of the start.
        pull = self.pace * self.laws.T @ (self.laws @ (totals - self.start)) / totals
        return np.asarray((self.change(state) - pull[self.owner] * state) / (totals[self.owner] * self.speed))

    def solved(self, state: Floats, span: float) -> Floats | None:
        """By implicit steps of time, from `span` upwards, which turn into Newton's steps as they lengthen."""
        values, guess, longest = self.residual(state), self.totals(state), 1e9 / self.pace
        for _ in range(_ITERATIONS):
            totals = self.totals(state)
            step = self._implicit_step(state, values, span)
            moved, size = np.maximum(state + step, 0), (self.totals(np.abs(step)) / totals).max()
            if size < 1e-7 and (span >= longest or np.abs(values).sum() < 1e-13):
                return moved if np.abs(values).sum() < 1e-6 else None
            if not size < 1 or (self.totals(moved - state - step) / totals).max() > 0.1 * size + 1e-9:
                span /= 4
                continue
            state, values, span = (
                moved,
                self.residual(moved),
                min(span * np.clip(0.3 / size, 1.5, 100), longest),
            )
            if (self.totals(state) < 1e-4 * guess).any():
                break
        return None

    def _implicit_step(self, state: Floats, values: Floats, span: float) -> Floats:
        units = self.totals(state)[self.owner]

        def response(direction: Floats) -> Floats:
            size = 1e-6 / (np.abs(direction).sum() or 1)
            slope = (self.residual(state + size * direction * units) - values) / size
            return np.asarray(direction / (span * self.speed) - slope)

        operator = LinearOperator((len(state),) * 2, response, dtype=float)  # type: ignore[call-overload]
        return np.asarray(gmres(operator, values, rtol=1e-3, atol=1e-15, restart=300, maxiter=1)[0] * units)


def _pace(flows: Flows, state: Floats) -> float:
    """The slowest species' rate of turnover."""
    if flows.model.discrete:
        return 1.0
    gain, loss, _ = flows.balance(state, 0)
    paces = np.add.reduceat(gain + loss * state, flows.starts) / np.add.reduceat(2 * state, flows.starts)
    paces = paces[np.isfinite(paces) & (paces > 0)]
    return float(paces.min()) if paces.size else 1.0


def _first_root(model: Model) -> tuple[Floats, tuple[_Rest, Floats]]:
    grid = Grid.at_level(model, rulers(model, np.array([0, model.run_defaults.get("until", 100.0)])), 0)
    for each in grid.axes:
        if each.kind == "clonal" and each.continuous and not each.steps and not each.renewed:
            raise NotApplicable(
                model.place.describe(
                    f"trait '{each.name}' varies but never mutates, so selection wears its variation away and "
                    "the mean field has no isolated equilibrium. Let it mutate, or use the theory 'lande'."
                )
            )
    flows = Flows(grid)
    pace = _pace(flows, flows.packed(grid.founders()))
    for lifetimes in _LIFETIMES:
        times = np.linspace(0, lifetimes / pace, 11)
        grid = Grid.at_level(model, rulers(model, times), 0)
        if found := _root(grid, times):
            return times, found
        if grid.work[0] > _MAX_WORK:
            break
    raise no_equilibrium(model)


def _root(grid: Grid, times: Floats) -> tuple[_Rest, Floats] | None:
    start = np.array([each.count / grid.model.system_size for each in grid.model.species.values()])
    *_, (grid, weights) = _generations(grid, times) if grid.model.discrete else follow(grid, times)
    if not all(np.sum(each) > 0 for each in weights.values()):
        return None
    rest = _Rest(grid, weights, start)
    state = rest.solved(rest.flows.packed(weights), times[-1])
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
    for _ in range(int(times[-1])):
        flows = Flows(grid)
        state = flows.packed(weights)
        after = state + flows.change(state) / (1 if grid.age_step else 2)  # half steps calm overshooting
        if not np.isfinite(after).all():
            break
        grid, weights = grid.following(flows.unpacked(after))
    yield grid, weights


def _moments(rest: _Rest, state: Floats) -> Moments:
    return {
        key: np.array([value]) for key, value in moments(rest.flows.grid, rest.flows.unpacked(state)).items()
    }


def _result(rest: _Rest, state: Floats, found: Moments, error: float) -> Equilibrium:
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
