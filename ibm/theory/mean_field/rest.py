"""Solves for distributions that do not change, by Newton's method without ever forming the Jacobian."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.axes import Indices
from ibm.theory.mean_field.flows import Flows
from ibm.theory.mean_field.grid import Grid, Weights
from ibm.theory.mean_field.stepper import after_ageing
from ibm.theory.roots import conserved_totals

_OCCUPIED = 1e-9  # the share of a species from which a point has a row in the Jacobian
_UNKNOWN = 1e-18  # and from which it is solved for: further out, rounding would swamp it
_SETTLED = 1e-7


class Rest:
    """The conditions for rest on one grid, per head, so that an absent species does not meet them."""

    def __init__(self, grid: Grid, weights: Weights) -> None:
        self.flows = Flows(grid)
        self.start = np.array([each.count / grid.model.system_size for each in grid.model.species.values()])
        state = self.flows.packed(weights)
        self.owner = np.searchsorted(self.flows.starts, np.arange(len(state)), "right") - 1
        self.lag = None if grid.model.discrete else grid.age_step
        self.pace = turnover(self.flows, state)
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

    def solved(self, guesses: list[Floats], span: float) -> Floats | None:
        """Newton's method finds unstable equilibria too. Implicit steps of time find remote stable ones."""
        guess = self.totals(guesses[0])
        for states in (*map(self._newton, guesses), self._relaxation(guesses[0], span)):
            for reached, settled in states:
                if (self.totals(reached) < 1e-4 * guess).any():
                    break
                if settled and np.abs(self.residual(reached)).sum() < 1e-6:
                    return reached
        return None

    def _newton(self, state: Floats) -> Iterator[tuple[Floats, bool]]:
        values = self.residual(state)
        for _ in range(20):
            step, size = self._implicit_step(state, values, np.inf)
            if size < _SETTLED or np.abs(values).sum() < 1e-13:
                yield np.maximum(state + step * (size < _SETTLED), 0), True
                return
            for share in 0.5 ** np.arange(4) / max(1, 1.5 * size):
                trial = self.residual(moved := np.maximum(state + share * step, 0))
                if np.linalg.norm(trial) < np.linalg.norm(values):
                    break
            else:
                return
            state, values = moved, trial
            yield state, False

    def _relaxation(self, state: Floats, span: float) -> Iterator[tuple[Floats, bool]]:
        longest = 1e9 / self.pace
        for _ in range(60):
            step, size = self._implicit_step(state, self.residual(state), span)
            moved = np.maximum(state + step, 0)
            if not size < 0.7 or (self.totals(moved - state - step) / self.totals(state)).max() > 0.02 * size:
                span /= 4
                if span < 1 / self.pace:
                    return
                continue
            yield moved, size < _SETTLED and span == longest
            state, span = moved, min(span * np.clip(0.1 / (size or 1e-9), 1.3, 10), longest)

    def _implicit_step(self, state: Floats, values: Floats, span: float) -> tuple[Floats, float]:
        """The step, and its size as a share of the species that it changes most."""
        totals, step = self.totals(state), np.zeros(len(state))
        shares = state / totals[self.owner] + values.clip(0, 1)  # an empty point may be filling
        free = np.flatnonzero(shares > _UNKNOWN)
        # In units of the square root of each share, the tails are solved for nearly as well as the bulk.
        roots = np.sqrt(shares[free])
        units, inertia = roots * totals[self.owner[free]], (1 / (span * self.speed) + step)[free]

        def response(direction: Floats) -> Floats:
            size = 1e-7 / (np.linalg.norm(direction) or 1)
            step[free] = size * direction * units
            slope = (self.residual(state + step) - values)[free] / (size * roots)
            return np.asarray(direction * inertia - slope)

        operator = LinearOperator((len(free),) * 2, response, dtype=float)
        solution = gmres(operator, values[free] / roots, rtol=1e-4, atol=1e-15, restart=300, maxiter=1)[0]
        step[free] = units * solution
        return step, float((self.totals(np.abs(step)) / totals).max())


def turnover(flows: Flows, state: Floats) -> float:
    """The slowest species' rate of turnover."""
    if flows.model.discrete:
        return 1.0
    gain, loss, _ = flows.balance(state, 0)
    paces = np.add.reduceat(gain + loss * state, flows.starts) / np.add.reduceat(2 * state, flows.starts)
    paces = paces[np.isfinite(paces) & (paces > 0)]
    return float(paces.min()) if paces.size else 1.0
