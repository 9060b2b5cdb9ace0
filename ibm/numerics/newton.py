"""Newton's method, for many cases at once."""

import math
from collections.abc import Callable

import numpy as np

from ibm.numerics.arrays import Floats, Indices


def newton(
    step_from: Callable[[Floats, Indices], tuple[Floats, Floats]],
    guesses: Floats,
    *,
    tolerance: float,
    iterations: int,
    move: Callable[[Floats, Floats], Floats] = np.add,
    radius: float = math.inf,
    widest: float = 0,
    shortest: float = 1 / 128,
    rounding: float = 0,
) -> Floats:
    """The root that each row of the guesses leads to, or NaN.

    `step_from(points, cases)` gives the Newton steps of the cases that are still open, and their sizes. A
    size of NaN gives a case up. One below `tolerance` ends it, as does one below `rounding` that no longer
    shrinks. `move(points, steps)` refuses a step by giving NaN, and the step is then halved, down to the
    share `shortest`. No step is longer than `radius`. With `widest`, that is only the first radius of trust:
    it shrinks with each refusal, and doubles with each step up to this.
    """
    points, roots, cases = guesses, np.full(guesses.shape, np.nan), np.arange(len(guesses))
    trust, last = np.full(len(cases), float(radius)), np.full(len(cases), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(iterations if guesses.size else 0):
            steps, sizes = step_from(points, cases)
            done = (sizes < tolerance) | ((sizes < rounding) & (sizes > last / 2))
            moved = move(points, steps * np.minimum(trust / sizes, 1)[:, None])
            while (refused := np.isnan(moved[:, 0])).any():
                lengths = np.minimum(trust, sizes)
                if not (again := refused & ~done & (lengths > shortest * np.minimum(sizes, radius))).any():
                    moved[refused & done] = points[refused & done]
                    break
                trust[again] = lengths[again] / 2
                moved[again] = move(points[again], steps[again] * (trust / sizes)[again, None])
            roots[cases[done]] = moved[done]
            if not (going := ~(done | refused) & np.isfinite(sizes)).any():
                break
            points, cases, last = moved[going], cases[going], sizes[going]
            trust = np.minimum(2 * trust[going], widest) if widest else np.full(len(cases), float(radius))
    return roots


def root(
    residual: Callable[[Floats], Floats],
    step_from: Callable[[Floats, Floats], tuple[Floats, float, Floats | float]],
    guess: Floats,
    *,
    within: Callable[[Floats], Floats] = np.asarray,
    **options: float,
) -> Floats | None:
    """One case, in which every step must lower the residual. The options are those of `newton`.

    `step_from(point, residual)` gives the step, its size, and the scale of each equation. `within` brings a
    point back among those allowed.
    """
    values, scales, size = residual(guess), np.ones(()), np.zeros(())

    def step(points: Floats, _: Indices) -> tuple[Floats, Floats]:
        nonlocal scales, size
        direction, size, scales = map(np.asarray, step_from(points[0], values))
        return direction[None], size[None]

    def move(points: Floats, steps: Floats) -> Floats:
        nonlocal values
        moved = within(points[0] + steps[0])
        if size < options["tolerance"]:
            return moved[None]
        if np.isfinite(size) and np.linalg.norm((trial := residual(moved)) / scales) < np.linalg.norm(
            values / scales
        ):
            values = trial
            return moved[None]
        return np.full(points.shape, np.nan)

    found = newton(step, guess[None], move=move, iterations=int(options.pop("iterations")), **options)[0]
    return None if np.isnan(found).any() else found


def least_squares(matrix: Floats, values: Floats, errors: Floats) -> Floats:
    """The shortest solution. A direction counts however weak it is, unless the entries' errors explain it."""
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        return np.full(matrix.shape[1], np.nan)
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    noise = ((np.abs(left).T @ errors) * np.abs(right)).sum(axis=1)
    real = sizes > np.maximum(noise, 1e-14 * sizes.max(initial=0))
    return np.asarray((values @ left[:, real] / sizes[real]) @ right[real])


def least_squares_step(
    slopes: Floats, values: Floats, scales: Floats, errors: Floats, rounding: Floats | float = 0
) -> tuple[Floats, float, Floats]:
    """A step for `root` that copes with a singular Jacobian. Coming to rest short of a root is a failure.

    `errors` are those of the slopes, and `rounding` that of the values.
    """
    step = least_squares(slopes / scales[:, None], -values / scales, errors / scales[:, None])
    size = float(np.abs(step).max(initial=0))
    left = np.linalg.norm((np.abs(values + slopes @ step) - rounding).clip(0) / scales)
    return step, math.nan if size < 1e-8 and left > 1e-4 * size + 1e-13 else size, scales
