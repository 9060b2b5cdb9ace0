"""The average of a rate over the individuals in an event, with a checked quadrature error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ibm.model.expressions import Expression, Operation, Role, attributes_read
from ibm.model.place import Place
from ibm.model.rewrites import summands
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.integrals import (
    MOST_POINTS,
    Integral,
    Nodes,
    NormalMeasure,
    Populations,
    TooManyPoints,
)
from ibm.theory.gaussian.normal import MeanAndCovariance, Normal, mapped
from ibm.theory.gaussian.rules import NODES
from ibm.theory.table import refusal, without_assumptions

# The relative error that is accepted from a rule of at most so many points.
TOLERANCES = {20_000: 1e-9, 200_000: 1e-6, MOST_POINTS: 1e-4}
_CHEAP = 2500  # points that cost no more than NumPy's overhead
_USUAL_LEVEL = NODES.index(24)


@dataclass(frozen=True)
class SelectionDifferential:
    """How a rate f weighs one participant, whose coordinates u have mean m and covariance Σ."""

    rate: Floats  # E[f]
    shift: Floats  # E[f (u − m)]
    spread: Floats  # E[f ((u − m)(u − m)ᵀ − Σ)]


class Average:
    def __init__(
        self, measure: NormalMeasure, expression: Expression, place: Place, species: Mapping[Role, str]
    ) -> None:
        self._species = species
        self._parts = [_Integrand(measure, each, place, species) for each in _separated(expression)]

    @property
    def error(self) -> float:
        """The largest relative error that a check has accepted."""
        return max(part.error for part in self._parts)

    @property
    def points(self) -> int:
        return max(part.points for part in self._parts)

    @property
    def level(self) -> int:
        return max(_USUAL_LEVEL, *(part.level for part in self._parts))

    def refine(self, normals: Mapping[str, Normal], time: float) -> None:
        for part in self._parts:
            part.refine(normals, time)

    def __call__(
        self, normals: Mapping[str, Normal], time: float
    ) -> tuple[Floats, dict[Role, SelectionDifferential]]:
        """The mean rate, and what it selects in each participant."""
        found = [part.moments(Populations(normals, time, part.level)) for part in self._parts]
        rate = reduce(np.add, (mean for mean, _ in found))
        selections = {}
        for participant, name in self._species.items():
            normal = normals[name]
            shift, spread = np.zeros(normal.mean.shape), np.zeros(normal.covariance.shape)
            for part, (_, standard) in zip(self._parts, found, strict=True):
                if participant in standard:
                    loadings = normal.loadings(part.integrals[participant].axes)
                    first, second = mapped(loadings, *standard[participant])
                    shift, spread = shift + first, spread + second
            selections[participant] = SelectionDifferential(rate, shift, spread)
        return rate, selections


def _separated(expression: Expression) -> list[Expression]:
    """A sum whose terms read different traits is averaged term by term, each in its own few dimensions."""
    groups: dict[object, list[Expression]] = {}
    for term in summands(expression):
        groups.setdefault(attributes_read(term), []).append(term)
    if attributes_read(expression) in groups:
        return [expression]
    return [reduce(lambda a, b: Operation("+", (a, b)), group) for group in groups.values()]


class _Integrand:
    """It keeps its level between checks, so that the equations stay smooth."""

    def __init__(
        self, measure: NormalMeasure, expression: Expression, place: Place, species: Mapping[Role, str]
    ) -> None:
        self._function, self._place, self._model = measure.function(expression, species), place, measure.model
        roles = list(species.items())
        self.integrals = {
            role: Integral(measure, expression, dict(roles[: k + 1])) for k, role in enumerate(species)
        }
        self.level, self.points, self.error = 0, 1, 0.0
        self._finer, self._largest = 1, 0.0

    def moments(self, populations: Populations) -> tuple[Floats, dict[Role, MeanAndCovariance]]:
        """E[f]; and E[f ξ] and E[f (ξ ξᵀ − I)] for each participant's standard normals ξ."""
        nodes: list[Nodes] = []
        try:
            for integral in self.integrals.values():
                nodes.append(integral.nodes(populations, *nodes))
            values = self._function(populations, *nodes)
        except TooManyPoints:
            raise self._too_hard() from None
        weight = reduce(np.multiply, (each for one in nodes for each in one.weights), np.ones(1))
        over = tuple(range(weight.ndim - 1))
        mean = (weight * values).sum(over)
        centred = weight * (values - mean)  # so that a large constant, such as a turnover, adds no error
        standard = {}
        for participant, (_, axes, _) in zip(self.integrals, nodes, strict=True):
            if axes:
                tilted = [centred * axis for axis in axes]
                second = [[(each * axis).sum(over) for axis in axes] for each in tilted]
                standard[participant] = np.array([each.sum(over) for each in tilted]), np.array(second)
        return mean, standard

    def refine(self, normals: Mapping[str, Normal], time: float) -> None:
        """Raises the level until the result agrees with that of a finer one."""
        coarse, points = self._flat(normals, time, self.level)
        if points == 1:
            return
        fine, fine_points = self._flat(normals, time, self._finer)
        while self._finer < len(NODES) - 1 and fine_points <= _CHEAP:  # to see narrow features
            if fine_points <= _CHEAP / 2:
                self.level = max(self.level, min(self._finer, _USUAL_LEVEL))
                coarse, points = self._flat(normals, time, self.level)
            self._finer += 1
            fine, fine_points = self._flat(normals, time, self._finer)
        while np.isfinite(coarse).all():
            if not np.isfinite(fine).all():  # the finer rule reaches where the rate does not exist
                self._finer = self.level + 1
                fine, _ = self._flat(normals, time, self._finer)
                if not np.isfinite(fine).all():
                    break
            size = float(np.abs(fine).max())
            error = float(np.abs(fine - coarse).max()) / max(size, 1e-3 * self._largest, 1e-15)
            last = self.level == len(NODES) - 2
            spent = MOST_POINTS if last else points
            if error <= next(tolerance for most, tolerance in TOLERANCES.items() if spent <= most):
                self.points = points
                self.error, self._largest = max(self.error, error), max(self._largest, size)
                return
            if last:
                raise self._too_hard()
            self.level += 1
            coarse, points = self._flat(normals, time, self.level)
            if self._finer == self.level:
                self._finer += 1
                fine, _ = self._flat(normals, time, self._finer)
        raise refusal(
            self._place,
            f"at t = {time:.4g} this is not finite in the tails of a normal distribution of traits, so it "
            f"has no average. Define it for all values of the traits. {without_assumptions(self._model)}",
        )

    def _flat(self, normals: Mapping[str, Normal], time: float, level: int) -> tuple[Floats, int]:
        populations = Populations(normals, time, level)
        mean, standard = self.moments(populations)
        arrays = [each.ravel() for both in standard.values() for each in both]
        return np.concatenate([mean, *arrays]), populations.points

    def _too_hard(self) -> Exception:
        return refusal(
            self._place,
            f"quadrature cannot average this over normal traits to a relative error of "
            f"{TOLERANCES[MOST_POINTS]:g} within the limit of {MOST_POINTS:,} points. It couples too "
            "many traits, or varies too sharply across them. Simplify or smooth it.",
        )
