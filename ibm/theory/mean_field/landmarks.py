"""Finds where formulas jump, turn or peak along one variable, so that no solver steps over a brief pulse.

Each part of a formula is sampled where its own parts have their zeros and extremes. In
exp(-((t - 5) / 1e-6)^2) the zero of t - 5 thus leads to the peak, however narrow it is.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import Expression, Number, Operation, QuantityOf, Time
from ibm.model.operators import apply, evaluate
from ibm.numerics.arrays import Floats

COMPARISONS = ("<", "<=", ">", ">=")
_SAMPLES = 2049
_MAX_SAMPLES = 2_000_000
Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Landmarks:
    points: Floats  # every zero, switch and extreme inside the interval
    jumps: Floats  # those where a comparison flips
    width: float  # the half-width of the narrowest smooth peak or trough


def time_stops(model: Model, until: float) -> Floats:
    """The times from 0 to `until`, both included, at which a solver must start afresh."""
    expressions = [each.expression for each in model.formulas] if model.reads(Time) else []
    found = landmarks(expressions, lambda node: isinstance(node, Time), 0, until)
    return np.concatenate([[0], found.points, [until]])


def landmarks(
    expressions: Iterable[Expression], is_variable: Callable[[Expression], bool], low: float, high: float
) -> Landmarks:
    """Looks at the parts of the expressions that read the variable and nothing else."""
    search = _Search(is_variable, low, high)
    with np.errstate(all="ignore"):
        for expression in expressions:
            if (found := search.visit(expression)) is not None:
                search.measure(expression, found)
    return Landmarks(search.distinct(search.points), search.distinct(search.jumps), search.width)


class _Search:
    def __init__(self, is_variable: Callable[[Expression], bool], low: float, high: float) -> None:
        self.is_variable, self.low, self.high = is_variable, low, high
        self.points: list[Floats] = []
        self.jumps: list[Floats] = []
        self.width = np.inf
        self.seen: dict[Expression, Floats | None] = {}

    def distinct(self, parts: list[Floats]) -> Floats:
        points, gap = np.unique(np.concatenate([[], *parts])), 1e-13 * max(abs(self.low), abs(self.high))
        points = points[(points > self.low + gap) & (points < self.high - gap)]
        return points[np.diff(points, prepend=-np.inf) > gap]

    def visit(self, node: Expression) -> Floats | None:
        """Where to sample the node: nowhere for a constant, and None if it reads something else."""
        if node not in self.seen:
            self.seen[node] = self._samples(node)
        return self.seen[node]

    def _samples(self, node: Expression) -> Floats | None:
        if self.is_variable(node):
            samples = np.linspace(self.low, self.high, _SAMPLES)
            return np.union1d(samples, [0.0]) if self.low < 0 < self.high else samples
        if isinstance(node, Number):
            return np.empty(0)
        parts = [self.visit(child) for child in node.children]
        known = [each for each in parts if each is not None]
        if not isinstance(node, Operation | QuantityOf) or len(known) < len(parts):
            for child, part in zip(node.children, parts, strict=True):
                if part is not None:
                    self.measure(child, part)
            return None
        samples = np.unique(np.concatenate(known))
        if isinstance(node, QuantityOf) or not samples.size:
            return samples
        if node.operator in ("sin", "cos"):
            samples = _resolving(partial(self.values, node.arguments[0]), samples)
        curve = partial(self.values, node)
        if node.operator in (*COMPARISONS, "min", "max"):
            gap = partial(self.values, Operation("-", node.arguments))
            samples = np.union1d(samples, turns := _extremes(gap, samples))
            found = np.union1d(flips := _zeros(gap, samples), turns)
            self.jumps += [flips] if node.operator in COMPARISONS else []
        else:
            samples = np.union1d(samples, turns := _extremes(curve, samples))
            found = np.union1d(_zeros(curve, samples), turns)
        self.points.append(found)
        return np.union1d(samples, found)

    def values(self, node: Expression, at: Floats) -> Floats:
        def leaf(each: Expression) -> Floats:
            return self.values(each.body, at) if isinstance(each, QuantityOf) else at

        return apply("+", evaluate(node, leaf), np.zeros_like(at))

    def measure(self, node: Expression, samples: Floats) -> None:
        """Notes how far from each extreme the curve has covered half of its whole range."""
        values = self.values(node, samples) if samples.size else samples
        turns = _turns(values)[:100]
        if not turns.size or not np.isfinite(spread := np.ptp(values)):
            return
        offsets = (self.high - self.low) * 0.7 ** np.arange(70.0)
        centres, heights = samples[turns, None], values[turns, None]
        sides = [abs(self.values(node, centres + side * offsets) - heights) > spread / 2 for side in (-1, 1)]
        self.width = min(self.width, offsets[(sides[0] & sides[1]).any(axis=0)].min(initial=np.inf))


def _resolving(angle: Curve, samples: Floats) -> Floats:
    """Enough further samples that the angle moves by under half a radian between two."""
    pieces = np.ceil(np.nan_to_num(2 * np.abs(np.diff(angle(samples))), posinf=1)).clip(1)
    if pieces.sum() > _MAX_SAMPLES:
        raise NotApplicable(
            f"a sine or cosine goes through more than {_MAX_SAMPLES // 13:,} cycles, past the limit. "
            "Shorten the run, or use its average."
        )
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), samples)


def _zeros(curve: Curve, samples: Floats) -> Floats:
    """Where the sign changes, be it to or from zero."""
    signs = np.nan_to_num(np.sign(curve(samples)), nan=2)
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    left, right, sign = samples[changes], samples[changes + 1], signs[changes]
    for _ in range(56 if changes.size else 0):
        middle = (left + right) / 2
        same = np.nan_to_num(np.sign(curve(middle)), nan=2) == sign
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return np.where(sign == 0, left, right)


def _turns(values: Floats) -> np.typing.NDArray[np.intp]:
    """The samples at which the curve turns by more than rounding. Level stretches are passed over."""
    rises = np.diff(values)
    moving = np.flatnonzero(np.abs(rises) > 1e-13 * np.abs(values[1:]))
    return np.asarray(moving[:-1][np.sign(rises[moving[:-1]]) != np.sign(rises[moving[1:]])] + 1)


def _extremes(curve: Curve, samples: Floats) -> Floats:
    values = curve(samples)
    turns = _turns(values)
    sign, height = np.sign(values[turns] - values[turns - 1]), values[turns]
    beyond = np.searchsorted(samples, samples[turns] + 1e-6 * (samples[turns] - samples[turns - 1]), "right")
    left, right = samples[turns - 1], samples[beyond.clip(max=len(samples) - 1)]
    for _ in range(60 if turns.size else 0):
        first, second = (2 * left + right) / 3, (left + 2 * right) / 3
        rising = sign * curve(first) < sign * curve(second)
        left, right = np.where(rising, first, left), np.where(rising, right, second)
    return np.where(sign * (curve(left) - height) > 1e-13 * np.abs(height), left, samples[turns])
