"""A sum over two traits at once, whose kernel is smooth and reads only differences: a convolution."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from ibm.numerics.arrays import Floats
from ibm.theory.rates.cells import CellFormula, Line
from ibm.theory.rates.graph import Term, needed

_ORDER = 8  # points of the lattice from which a value is interpolated
_EXACT = 1e-7  # of the kernel's peak: the most that interpolating on a wider lattice may cost
_ROUNDING = 1e-11  # of the largest sum, below which a Fourier transform cannot be trusted
_REACH = 150  # cells, over which a kernel is first looked at


def reads_differences(kernel: Term, pairs: Sequence[Sequence[Term]]) -> bool:
    """Whether it reads only those pairs of inputs, and stays the same when both of a pair shift alike."""
    shifts = {each: np.eye(len(pairs))[index] for index, pair in enumerate(pairs) for each in pair}
    for term in needed([kernel], shifts):
        parts, numbers = [shifts[x] for x in term.arguments], [x.operator == "number" for x in term.arguments]
        match term.operator, numbers:
            case "input" | "product" | "call", _:
                return False
            case "+" | "-" | "<" | "<=" | ">" | ">=", _:
                total = parts[0] + parts[1] * (1 if term.operator == "+" else -1)
                shifts[term] = total * (abs(total) > 1e-14 * abs(parts[0]))
                if term.operator not in "+-" and shifts[term].any():
                    return False
            case "negate", _:
                shifts[term] = -parts[0]
            case "*", [True, _] | [_, True]:
                shifts[term] = sum(parts) * term.arguments[numbers.index(True)].detail
            case "/", [_, True]:
                shifts[term] = parts[0] / term.arguments[1].detail
            case _ if np.any(parts):
                return False
            case _:
                shifts[term] = np.zeros(len(pairs))
    return not shifts[kernel].any()


class Convolution:
    """A function of the members' weights, the weights of those who meet them, and the two traits' values."""

    def __init__(self, kernel: Term, pairs: Sequence[Sequence[Term]], spacings: Sequence[float]) -> None:
        """Each pair is a trait of the one who meets, and the same of the member."""
        self.over = pairs[0][1].detail.slot
        self._formula = CellFormula(kernel, [*(pair[0] for pair in pairs), *(pair[1] for pair in pairs)])
        self._cells = self._spacings = np.array(spacings)
        self._values: Any = None
        for stride in (4, 3, 2):
            if self._interpolates(stride * self._cells):
                self._spacings = stride * self._cells
                break

    def is_smooth(self, reach: Sequence[float] = (_REACH, _REACH)) -> bool:
        """Within that many cells. It is judged on cells twice as wide, as values are interpolated."""
        first, second = (
            2 * h * np.arange(-n // 2 - 1, n // 2 + 1) for h, n in zip(self._cells, reach, strict=True)
        )
        lines = Line(first[:, None], 2 * self._cells[0]), Line(second, 2 * self._cells[1])
        return not self._formula.rough([*lines, np.float64(0), np.float64(0)]).any()

    def __call__(self, members: Floats, meeting: Floats, *values: Floats) -> Floats:
        if self._values is not values[0]:
            self._prepare(values)
        first, second = self._interpolations
        weights = first.T @ members.reshape(len(first), len(second)) @ second
        rows, columns = weights.shape
        sums = fft.irfft2(fft.rfft2(weights, self._size) * self._transform, self._size)
        sums = sums[rows - 1 : 2 * rows - 1, columns - 1 : 2 * columns - 1]
        if (faint := abs(sums) < _ROUNDING * abs(sums).max()).any():
            present = abs(first.T @ meeting.reshape(len(first), len(second)) @ second) > 1e-14 * meeting.sum()
            for row, column in np.argwhere(faint & present):
                sums[row, column] = np.vdot(
                    self._table[row : row + rows, column : column + columns], weights[::-1, ::-1]
                )
        found = first @ sums @ second.T
        if self._positive and members.min() >= 0:
            found = np.maximum(found, 0)
        return np.asarray(found.reshape(meeting.shape))

    def _prepare(self, values: Sequence[Floats]) -> None:
        self._values = values[0]
        self._interpolations = [
            _lagrange((x.ravel() - x.flat[0]) / h) for x, h in zip(values, self._spacings, strict=True)
        ]
        counts = [each.shape[1] for each in self._interpolations]
        self._table = self._kernel(
            *(h * np.arange(1 - n, n) for h, n in zip(self._spacings, counts, strict=True))
        )
        reach = [np.ptp(x) // h for x, h in zip(values, self._cells, strict=True)]
        if max(reach) > _REACH and not self.is_smooth(reach):
            self._table = self._table * math.nan  # which has the sum taken pair by pair
        self._size = [fft.next_fast_len(2 * each - 1, real=True) for each in counts]
        self._transform, self._positive = fft.rfft2(self._table, self._size), self._table.min() >= 0

    def _interpolates(self, spacings: Floats) -> bool:
        steps = np.linspace(0.5 - _REACH / 2, _REACH / 2 - 0.5, _REACH, dtype=float)
        matrix = _lagrange(steps)
        nodes = np.arange(matrix.shape[1]) + math.floor(steps[0]) - _ORDER // 2 + 1
        table, between = (self._kernel(each * spacings[0], each * spacings[1]) for each in (nodes, steps))
        return bool(abs(matrix @ table @ matrix.T - between).max() <= _EXACT * abs(table).max())

    def _kernel(self, first: Floats, second: Floats) -> Floats:
        values = self._formula.at([first[:, None], second, np.float64(0), np.float64(0)], 0)
        return values + np.zeros((len(first), len(second)))


def _lagrange(positions: Floats) -> Floats:
    """Row i interpolates to positions[i], from the whole numbers that cover them all."""
    below = np.floor(positions).astype(int)
    nodes = np.arange(_ORDER) - _ORDER // 2 + 1
    matrix = np.zeros((len(positions), np.ptp(below) + _ORDER))
    for index, node in enumerate(nodes):
        others = nodes[nodes != node]
        factors = ((positions - below)[:, None] - others) / (node - others)
        matrix[np.arange(len(positions)), below - below.min() + index] = factors.prod(axis=1)
    return matrix
