"""Whether normal distributions still make sense: their tails reach where no individual may be."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ibm.errors import SimulationError
from ibm.model.operators import constant_value
from ibm.model.parts import ClonalTrait, Formula
from ibm.theory.gaussian.dynamics import TransitionDynamics
from ibm.theory.gaussian.integrals import Nodes, NormalMeasure, Populations, TooManyPoints, within_range
from ibm.theory.gaussian.normal import Normal
from ibm.theory.table import refusal, without_assumptions

_MOST_OUTSIDE = 0.05  # of a normal distribution, beyond its trait's range
_NOTED = 1e-3
_SAMPLE = 400  # individuals whose own rates are looked at
_ROUNDING = 1e-7


class Tails:
    """It raises where the theory has failed, and notes where it is strained."""

    def __init__(self, measure: NormalMeasure, theory: str, dynamics: Sequence[TransitionDynamics]) -> None:
        self._model, self._theory = measure.model, theory
        self._notes: dict[str, tuple[float, str]] = {}
        self._fastest = 0.0
        self._formulas = [
            (each, formula, measure.function(formula.expression, each.transition.participants))
            for each in dynamics
            for formula in each.transition.formulas
            if (known := constant_value(formula.expression)) is None or not known >= 0
        ]

    @property
    def notes(self) -> list[str]:
        return [text for _, text in self._notes.values()]

    def check_ranges(self, normals: Mapping[str, Normal], time: float | None) -> None:
        for name, normal in normals.items():
            for axis, trait in enumerate(self._model.species[name].traits):
                if isinstance(trait, ClonalTrait) and normal.density > 0:
                    self._check_range(
                        name, trait, normal.mean[axis, 0], normal.covariance[axis, axis, 0], time
                    )

    def check_rates(self, normals: Mapping[str, Normal], time: float | None) -> None:
        """Rates are averaged as written, so a negative tail is noted. A negative majority is an error."""
        for dynamics, formula, function in (each for each in self._formulas if each[0].can_fire(normals)):
            rng = np.random.default_rng(0)  # the same draws every time, so that the outcome is repeatable
            nodes = [
                self._sample(name, normals[name], rng) for name in dynamics.transition.participants.values()
            ]
            most = 1e308 if formula is dynamics.transition.rate else 1 + _ROUNDING
            for level in range(dynamics.averages[0].level, -1, -1):
                with suppress(TooManyPoints):
                    values = function(Populations(normals, time or 0, level), *nodes)
                    self._fastest = np.max(values, initial=self._fastest, where=np.isfinite(values))
                    least = -_ROUNDING * min(self._fastest, 1)
                    self._judge(formula, 1 - np.mean((values >= least) & (values <= most)), time, most)
                    break

    def _check_range(
        self, name: str, trait: ClonalTrait, mean: float, variance: float, time: float | None
    ) -> None:
        place = self._model.place.at("species").at(name).at("traits").at(trait.name)
        if (share := _outside(trait, mean, variance)) > _MOST_OUTSIDE:
            raise refusal(
                place,
                f"{_when(time)}, {share:.0%} of a normal distribution lies outside this trait's range, so "
                f"the {self._theory} theory cannot describe it. {without_assumptions(self._model)}",
            )
        if (mutants := _outside(trait, mean, variance + trait.mutation_sd**2 * trait.mutates)) > _NOTED:
            self._note(
                place.key,
                mutants,
                f"Up to {mutants:.1%} of the {'mutants' if trait.mutates else 'distribution'} of "
                f"{name}.{trait.name} would fall outside its range. This theory leaves out the "
                "reflection there.",
            )

    def _judge(self, formula: Formula, share: float, time: float | None, most: float) -> None:
        fault = "negative or not finite" if most > 2 else "not a probability"
        if share > 0.5:
            raise SimulationError(
                formula.place.describe(
                    f"{_when(time)} of the {self._theory} theory this is {fault} for most "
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

    def _sample(self, name: str, normal: Normal, rng: np.random.Generator) -> Nodes:
        traits = self._model.species[name].traits
        loadings = normal.loadings(tuple(range(len(traits))))[..., 0]
        draws = normal.mean + loadings @ rng.normal(size=(len(traits), _SAMPLE))
        return Nodes({each.name: within_range(draws[k, :, None], each) for k, each in enumerate(traits)})

    def _note(self, key: str, size: float, text: str) -> None:
        self._notes[key] = max(self._notes.get(key, (0, "")), (size, text))


def _when(time: float | None) -> str:
    return "at the equilibrium" if time is None else f"at t = {time:.4g}"


def _outside(trait: ClonalTrait, mean: float, variance: float) -> float:
    if variance <= 0:
        return float(not trait.low <= mean <= trait.high)
    width = math.sqrt(2 * variance)
    return (math.erfc((mean - trait.low) / width) + math.erfc((trait.high - mean) / width)) / 2
