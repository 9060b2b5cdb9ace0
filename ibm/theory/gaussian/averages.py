"""The average of a rate over the individuals in an event, with a checked quadrature error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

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
from ibm.theory.gaussian.resolution import are_resolved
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
        rate = reduce(np.add, (mean for mean, *_ in found))
        selections = {}
        for participant, name in self._species.items():
            normal = normals[name]
            shift, spread = np.zeros(normal.mean.shape), np.zeros(normal.covariance.shape)
            for part, (_, standard, _) in zip(self._parts, found, strict=True):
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


class _Quadrature(NamedTuple):
    values: Floats  # the mean, and the moments
    size: float  # against which their error is measured
    points: int
    exponents: list[Floats]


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

    def moments(self, populations: Populations) -> tuple[Floats, dict[Role, MeanAndCovariance], Floats]:
        """E[f]; E[f ξ] and E[f (ξ ξᵀ − I)] for each participant's standard normals ξ; weighted f − E[f]."""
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
        return mean, standard, centred

    def refine(self, normals: Mapping[str, Normal], time: float) -> None:
        """Raises the level until the result agrees with that of a finer one."""
        at = partial(self._estimate, normals, time)
        if (coarse := at(self.level)).points == 1:
            return
        fine = at(self._finer)
        while self._finer < len(NODES) - 1 and fine.points <= _CHEAP:  # to see narrow features
            if fine.points <= _CHEAP / 2 and self.level < self._finer <= _USUAL_LEVEL:
                self.level, coarse = self._finer, fine
            self._finer += 1
            fine = at(self._finer)
        while np.isfinite(coarse.values).all():
            if not np.isfinite(fine.values).all():  # the finer rule reaches where the rate does not exist
                self._finer = self.level + 1
                if not np.isfinite((fine := at(self._finer)).values).all():
                    break
            gap = float(np.abs(fine.values - coarse.values).max())
            error = gap / max(fine.size, 1e-3 * self._largest, 1e-15)
            last = self.level == len(NODES) - 2
            spent = MOST_POINTS if last else coarse.points
            allowed = next(tolerance for most, tolerance in TOLERANCES.items() if spent <= most)
            if error <= allowed and are_resolved(fine.exponents):
                self.points = coarse.points
                self.error, self._largest = max(self.error, error), max(self._largest, fine.size)
                return
            if last:
                raise self._too_hard()
            self.level += 1
            if self._finer == self.level:
                self._finer += 1
                coarse, fine = fine, at(self._finer)
            else:
                coarse = at(self.level)
        raise refusal(
            self._place,
            f"at t = {time:.4g} this is not finite in the tails of a normal distribution of traits, so it "
            f"has no average. Define it for all values of the traits. {without_assumptions(self._model)}",
        )

    def _estimate(self, normals: Mapping[str, Normal], time: float, level: int) -> _Quadrature:
        populations = Populations(normals, time, level, exponents=(exponents := list[Floats]()))
        mean, standard, centred = self.moments(populations)
        values = np.concatenate([mean, *(each.ravel() for both in standard.values() for each in both)])
        # A large constant, such as a turnover, must not excuse an error in what selects.
        size = min(largest := np.abs(values).max(), max(100 * np.abs(centred).sum(), 1e-5 * largest))
        return _Quadrature(values, float(size), populations.points, exponents)

    def _too_hard(self) -> Exception:
        return refusal(
            self._place,
            f"quadrature cannot average this over normal traits to a relative error of "
            f"{TOLERANCES[MOST_POINTS]:g} within the limit of {MOST_POINTS:,} points. It couples too "
            "many traits, or varies too sharply across them. Simplify or smooth it.",
        )
