"""The average of a rate over the individuals in an event, with a checked quadrature error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.expressions import Expression, Operation, Role
from ibm.model.parts import Event, Participant
from ibm.model.place import Place
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.integrals import MOST_POINTS, Integral, Scope, TooManyPoints, World, compiled
from ibm.theory.gaussian.normal import Moments, Normal, mapped
from ibm.theory.gaussian.rules import NODES
from ibm.theory.gaussian.structure import terms, traits_read

# The relative error that is accepted from a rule of at most so many points.
TOLERANCES = {20_000: 1e-9, 200_000: 1e-6, MOST_POINTS: 1e-4}
_CHEAP = 2500  # points that cost no more than NumPy's overhead
_USUAL_LEVEL = NODES.index(24)
_ROLES: dict[Participant, Role] = {"actor": "self", "partner": "partner"}


@dataclass(frozen=True)
class Selection:
    """How a rate f weighs one participant, whose coordinates u have mean m and covariance Σ."""

    rate: Floats  # E[f]
    shift: Floats  # E[f (u − m)]
    spread: Floats  # E[f ((u − m)(u − m)ᵀ − Σ)]


class Average:
    def __init__(self, expression: Expression, place: Place, event: Event, model: Model) -> None:
        self._species = {each: name for each in _ROLES if (name := event.species_of(each))}
        self._parts = [_Part(each, place, self._species, model) for each in _separated(expression)]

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
    ) -> tuple[Floats, dict[Participant, Selection]]:
        """The mean rate, and what it selects in each participant."""
        found = [part.moments(World(normals, time, part.level)) for part in self._parts]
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
            selections[participant] = Selection(rate, shift, spread)
        return rate, selections


def _separated(expression: Expression) -> list[Expression]:
    """A sum whose terms read different traits is averaged term by term, each in its own few dimensions."""

    def read(each: Expression) -> tuple[frozenset[str], frozenset[str]]:
        return traits_read(each, "self"), traits_read(each, "partner")

    groups: dict[object, list[Expression]] = {}
    for term in terms(expression):
        groups.setdefault(read(term), []).append(term)
    if read(expression) in groups:
        return [expression]
    return [reduce(lambda a, b: Operation("+", (a, b)), group) for group in groups.values()]


class _Part:
    """One integrand. It keeps its level between checks, so that the equations stay smooth."""

    def __init__(
        self, expression: Expression, place: Place, species: Mapping[Participant, str], model: Model
    ) -> None:
        self._function, self._place = compiled(expression, model), place
        self.integrals = {
            each: Integral(
                expression, _ROLES[each], model.species[name], model, "partner" if each == "actor" else None
            )
            for each, name in species.items()
        }
        self.level, self.points, self.error = 0, 1, 0.0
        self._finer, self._largest = 1, 0.0

    def moments(self, world: World) -> tuple[Floats, dict[Participant, Moments]]:
        """E[f]; and E[f ξ] and E[f (ξ ξᵀ − I)] for each participant's standard normals ξ."""
        scope: Scope = {}
        nodes, weights = {}, []
        try:
            for participant, integral in self.integrals.items():
                scope, nodes[participant], own = integral.place(world, scope)
                weights += own
            values = self._function(world, scope)
        except TooManyPoints:
            raise self._too_hard() from None
        weight = reduce(np.multiply, weights, np.ones(1))
        over = tuple(range(weight.ndim - 1))
        mean = (weight * values).sum(over)
        centred = weight * (values - mean)  # so that a large constant, such as a turnover, adds no error
        standard = {}
        for participant, axes in nodes.items():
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
        raise NotApplicable(
            self._place.describe(
                f"at t = {time:.4g} this is not finite in the tails of a normal distribution of traits, so "
                "it has no average. Define it for all values of the traits, or use mean-field."
            )
        )

    def _flat(self, normals: Mapping[str, Normal], time: float, level: int) -> tuple[Floats, int]:
        world = World(normals, time, level)
        mean, standard = self.moments(world)
        arrays = [each.ravel() for both in standard.values() for each in both]
        return np.concatenate([mean, *arrays]), world.points

    def _too_hard(self) -> NotApplicable:
        return NotApplicable(
            self._place.describe(
                f"quadrature cannot average this over normal traits to a relative error of "
                f"{TOLERANCES[MOST_POINTS]:g} within the limit of {MOST_POINTS:,} points. It couples too "
                "many traits, or varies too sharply across them. Simplify or smooth it."
            )
        )
