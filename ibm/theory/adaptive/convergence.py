"""Classes of convergence stability, from the Jacobian J of the selection gradients.

total: J is stable with its off-diagonal entries made absolute. strong: diag(k) J is stable for all positive
k. weak: for some. unstable: for none. A class is given only where it is proved, and the next one refuted.
"""

from itertools import combinations

import numpy as np

from ibm.numerics.arrays import Floats
from ibm.numerics.stability import is_stable

_MARGIN = 1e-8  # what counts as zero, in a matrix whose rows have a largest entry of 1
_MINORS_UP_TO = 12  # traits: there are 2^traits principal minors


def classify(jacobian: Floats) -> str:
    rows = abs(jacobian).max(axis=1, keepdims=True)
    if not np.all(rows > 0):
        return "undecided"
    matrix = jacobian / rows  # no class depends on the scale of a row
    if not np.all((columns := abs(matrix).max(axis=0)) > 0):
        return "undecided"
    matrix = matrix / columns  # nor on that of a column
    worst_case = np.where(np.eye(len(matrix)), matrix, abs(matrix))
    if np.linalg.eigvals(worst_case).real.max() < -_MARGIN:
        return "total"
    minors = _principal_minors(-matrix)
    # The characteristic polynomial of a stable matrix has positive coefficients, which are sums of these.
    if any(each.max() <= _MARGIN and each.min() < -_MARGIN for each in minors):
        return "unstable"
    if np.linalg.svd(matrix, compute_uv=False)[-1] < _MARGIN:
        return "undecided"
    strong = _is_strong(matrix, minors)
    if strong:
        return "strong"
    speeds = 10 ** np.random.default_rng(0).uniform(-1, 1, (4000, len(matrix), 1))
    stable = is_stable(speeds ** np.linspace(0, 6, len(speeds))[:, None, None] * matrix)
    return "weak" if stable.any() and (strong is False or not stable.all()) else "undecided"


def _principal_minors(matrix: Floats) -> list[Floats]:
    size = len(matrix)
    orders = range(1, size + 1) if size <= _MINORS_UP_TO else (1, 2, size)
    subsets = [np.array(list(combinations(range(size), order))) for order in orders]
    return [np.linalg.det(matrix[each[:, :, None], each[:, None, :]]) for each in subsets]


def _is_strong(matrix: Floats, minors: list[Floats]) -> bool | None:
    """None where it is neither proved nor refuted."""
    least = min(each.min() for each in minors)
    if least < -_MARGIN:
        return False
    if len(matrix) == 2:
        return bool(least > _MARGIN)
    if len(matrix) == 3 and least > _MARGIN:
        # The Routh–Hurwitz condition at the worst speeds, which the Cauchy–Schwarz inequality gives.
        return bool(np.sqrt(minors[0] * minors[1][::-1]).sum() ** 2 > minors[2][0])
    return _has_diagonal_lyapunov_function(matrix) or None


def _has_diagonal_lyapunov_function(matrix: Floats) -> bool:
    from scipy.optimize import minimize

    def largest(logs: Floats) -> float:
        scales = np.exp(np.clip(logs, -15, 15))
        similar = scales[:, None] * matrix / scales
        return float(np.linalg.eigvalsh(similar + similar.T)[-1])

    return bool(minimize(largest, np.zeros(len(matrix)), method="Powell").fun < -_MARGIN)
