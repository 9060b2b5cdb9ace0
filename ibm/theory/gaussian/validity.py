"""Whether normal distributions still make sense: their tails reach where no individual may be."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ibm.errors import NotApplicable, SimulationError
from ibm.model import Model
from ibm.model.expressions import Role
from ibm.model.operators import constant_value
from ibm.model.parts import ClonalTrait, Event, Formula, Species
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.closure import Closure
from ibm.theory.gaussian.integrals import Function, Scope, TooManyPoints, World, compiled, reflected
from ibm.theory.gaussian.normal import Normal

_MOST_OUTSIDE = 0.05  # of a normal distribution, beyond its trait's range
_NOTED = 1e-3
_SAMPLE = 400  # individuals whose own rates are looked at
_ROUNDING = 1e-7


class Validity:
    """Looks at states of a closure. It raises where the theory has failed, and notes where it is strained."""

    def __init__(self, closure: Closure) -> None:
        self._closure, self._model = closure, closure.model
        self._notes: dict[str, tuple[float, str]] = {}
        self._formulas = [
            (dynamics, formula, compiled(formula.expression, self._model))
            for dynamics in closure.events
            for formula in dynamics.event.formulas
            if (known := constant_value(formula.expression)) is None or not known >= 0
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [text for _, text in self._notes.values()]
        if (error := self._closure.quadrature_error) > 1e-8:
            notes.append(f"Averages over the traits have a relative error of up to {error:.0e}.")
        return tuple(notes)

    def check_ranges(self, time: float | None, state: Floats) -> None:
        for species, trait, mean, variance in _ranged(self._model, self._closure.normals(state)):
            place = self._model.place.at("species").at(species.name).at("traits").at(trait.name)
            if (share := _outside(trait, mean, variance)) > _MOST_OUTSIDE:
                raise NotApplicable(
                    place.describe(
                        f"{_when(time)}, {share:.0%} of a normal distribution lies outside this trait's "
                        f"range, so the {self._closure.theory} theory cannot describe it. Use mean-field."
                    )
                )
            mutants = _outside(trait, mean, variance + trait.mutation_sd**2 * trait.mutates)
            if mutants > _NOTED:
                self._note(
                    place.key,
                    mutants,
                    f"Up to {mutants:.1%} of the {'mutants' if trait.mutates else 'distribution'} of "
                    f"{species.name}.{trait.name} would fall outside its range. This theory leaves out the "
                    "reflection there.",
                )

    def check_rates(self, time: float | None, state: Floats) -> None:
        """Rates are averaged as written, so a negative tail is noted. A negative majority is an error."""
        normals = self._closure.normals(state)
        for dynamics, formula, function in self._formulas:
            if (scope := self._sample(dynamics.event, normals)) is None:
                continue
            values = _values(function, World(normals, time or 0, dynamics.averages[0].level), scope)
            most = math.inf if formula is dynamics.event.rate else 1
            valid = np.isfinite(values) & (values >= -_ROUNDING) & (values <= most + _ROUNDING)
            self._judge(
                formula, 1 - valid.mean(), time, "negative or not finite" if most > 1 else "not a probability"
            )

    def _judge(self, formula: Formula, share: float, time: float | None, fault: str) -> None:
        if share > 0.5:
            raise SimulationError(
                formula.place.describe(
                    f"{_when(time)} of the {self._closure.theory} theory this is {fault} for most "
                    "individuals. Rewrite it: a loss belongs in a death rate, and max(0, …) sets a floor."
                )
            )
        if share > 0:
            self._note(
                formula.place.key,
                share,
                f"{formula.place.key} is {fault} for up to about {share:.1%} of the normal distribution. "
                "The theory averages it as written; a simulation stops at the first such individual.",
            )

    def _sample(self, event: Event, normals: Mapping[str, Normal]) -> Scope | None:
        """The same standard draws every time, so that the outcome is repeatable."""
        scope: Scope = {}
        rng = np.random.default_rng(0)
        participants: dict[Role, str | None] = {"self": event.actor, "partner": event.partner}
        for role, name in participants.items():
            if name is None:
                continue
            normal, traits = normals[name], self._model.species[name].traits
            if normal.density <= 0:
                return None
            loadings = normal.loadings(tuple(range(len(traits))))[..., 0]
            draws = normal.mean + loadings @ rng.normal(size=(len(traits), _SAMPLE))
            scope[role] = {each.name: reflected(draws[k, :, None], each) for k, each in enumerate(traits)}
        return scope

    def _note(self, key: str, size: float, text: str) -> None:
        self._notes[key] = max(self._notes.get(key, (0, "")), (size, text))


def _when(time: float | None) -> str:
    return "at the equilibrium" if time is None else f"at t = {time:.4g}"


def _values(function: Function, world: World, scope: Scope) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(world, scope))
    except TooManyPoints:
        return _values(function, replace(world, level=world.level - 1), scope) if world.level else np.zeros(1)


def _ranged(
    model: Model, normals: Mapping[str, Normal]
) -> Iterator[tuple[Species, ClonalTrait, float, float]]:
    for name, normal in normals.items():
        for axis, trait in enumerate(model.species[name].traits):
            if isinstance(trait, ClonalTrait) and normal.density > 0:
                yield model.species[name], trait, normal.mean[axis, 0], normal.covariance[axis, axis, 0]


def _outside(trait: ClonalTrait, mean: float, variance: float) -> float:
    if variance <= 0:
        return float(not trait.low <= mean <= trait.high)
    width = math.sqrt(2 * variance)
    return (math.erfc((mean - trait.low) / width) + math.erfc((trait.high - mean) / width)) / 2
