"""Long steps past fast turnover: the linearly implicit Euler method, extrapolated to order 3 or 4.

Its order holds with any matrix in place of the Jacobian, so only the stiff parts are kept: each point's own
growth, the response to each species' density, and the rebuilding of a distribution by sex.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.grids.equations import Balance, BalanceAt, GridEquations

_ORDER = 4
_NUDGE = 1e-4


class Implicit:
    """It keeps its matrix from step to step, until it is told to `forget` it."""

    def __init__(self, explicit_step: float) -> None:
        self.explicit_step = explicit_step  # the last, which it must beat
        self.forget()

    def forget(self) -> None:
        self._slopes: tuple[Floats, Floats, sparse.csr_array] | None = None
        self._factors: dict[float, tuple[Floats, Floats]] = {}

    def step(
        self,
        equations: GridEquations,
        balance_at: BalanceAt,
        state: Floats,
        balance: Balance,
        step: float,
        judged: Callable[[Floats, Floats], float],
    ) -> tuple[Floats, float]:
        """The state after one step, and its error as `judged` from that at each point and that state."""

        def change(state: Floats, share: float) -> Floats:
            gain, loss, _ = balance_at(state, share)
            return gain - loss * state

        first, table, fresh = balance.gain - balance.loss * state, [], self._slopes is None
        self._slopes = self._slopes or _slopes(equations, lambda x: change(x, 0) - first, state, balance)
        _, columns, rows = self._slopes
        for parts in range(1, _ORDER + 1):
            (own, inverse), moved = self._factorised(step / parts), state
            for part in range(parts):
                plain = own * (change(moved, part / parts) if part else first)
                moved = moved + plain + own * (columns @ (inverse @ (rows @ plain)))
            table.append(moved)
            for k in range(parts - 1, 0, -1):  # by Aitken and Neville
                table[k - 1] = table[k] + (table[k] - table[k - 1]) * k / (parts - k)
            if parts > 2 and (error := judged(np.abs(table[0] - table[1]), table[0])) < 0.3:
                break
        if not (fresh or error < 0.3):
            self.forget()
        return np.maximum(table[0], 0), error

    def _factorised(self, step: float) -> tuple[Floats, Floats]:
        """For Woodbury's identity."""
        assert self._slopes
        if (key := float(f"{step:.10g}")) not in self._factors:
            diagonal, columns, rows = self._slopes
            own = step / np.maximum(1 - step * diagonal, 0.5)  # an empty point may have any rate
            inner = np.eye(rows.shape[0]) - (rows * own) @ columns
            self._factors = dict(list(self._factors.items())[-_ORDER:])
            self._factors[key] = own, np.linalg.inv(inner) if np.isfinite(inner).all() else inner
        return self._factors[key]


def _slopes(
    equations: GridEquations, response: Callable[[Floats], Floats], state: Floats, balance: Balance
) -> tuple[Floats, Floats, sparse.csr_array]:
    """The matrix is the diagonal plus columns @ rows."""
    grid, diagonal = equations.grid, balance.renewal - balance.loss
    columns, labels, points = list[Floats](), [], []
    for name, place in equations.places.items():
        weights, own = state[place], np.isin(np.arange(len(state)), place)
        if not weights.any():
            continue
        explained, kinds = np.zeros(len(state)), [each.kind for each in grid.dimensions[name]]
        if kinds[:1] == ["breeding"] and set(kinds[1:]) <= {"expressed"}:
            diagonal[place], transfer = -balance.loss[place], grid.transfer(name, name, born=True)
            for index, row in enumerate(place.reshape(len(place), -1)):
                parents, column = np.zeros(weights.shape), np.zeros(len(state))
                parents.flat[index * len(row)] = 2 * balance.renewal[row[0]]  # as a parent, and as a mate
                column[place] = transfer(parents, weights)
                explained += column * state[row].sum()
                labels.append(np.full(len(row), len(columns)))
                points.append(row)
                columns.append(column)
        along = response(state * (1 + _NUDGE * own)) / _NUDGE
        labels.append(np.full(place.size, len(columns)))
        points.append(place.ravel())
        columns.append((along - explained - diagonal * state * own) / weights.sum())
    entries = np.ones(sum(map(len, points))), (np.concatenate(labels), np.concatenate(points))
    return diagonal, np.array(columns).T.copy(), sparse.csr_array(entries, shape=(len(columns), len(state)))
