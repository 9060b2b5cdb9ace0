"""Measures an invader's growth rate from individuals in discrete time, and its chance to establish."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ibm._core.engine import Status
from ibm._core.generations import GenerationsEngine, establish, rare_growth
from ibm.compare.invasion import Establishment, InvasionCheck, judge, mean_band
from ibm.errors import ModelError, NotApplicable, SimulationError
from ibm.model import Model, limits
from ibm.model.options import RunOptions
from ibm.model.rewrites import with_invader_apart
from ibm.model.weather import has_random_weather, weather_by_step
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.discrete import engine_factory
from ibm.simulation.compiler.faults import explain_fault
from ibm.simulation.compiler.founders import model_founders
from ibm.theory.invasion import Invasion, invasion
from ibm.theory.invasion.quasi_weather import series_period
from ibm.theory.invasion.rare import RareInvader

T = TypeVar("T")

_STEPS = 1000
_MEASURED = 50_000_000  # steps of all replicates together
_FOUNDERS = 5
_TRIALS = 10  # of establishment, for each replicate
_MOST_TRIAL_STEPS = 5000  # after which a trial is left open


def measure(
    options: RunOptions, invader: str, traits: Mapping[str, float] | None, burn_in: float | None
) -> InvasionCheck:
    model, seed, numbers, tolerance = options.model, options.seed, options.replicates, options.tolerance
    period = series_period(model)
    steps = period * math.ceil(options.given.get("until", _STEPS) / period)  # that of [run] is for whole runs
    theory = invasion(model, invader, traits, seed=seed, burn_in=burn_in)
    if not math.isfinite(theory.growth_rate):
        raise NotApplicable(
            f"the growth rate of {invader} is {theory.growth_rate}, which cannot be measured."
        )
    start = math.ceil(theory.burn_in or 0 if burn_in is None else burn_in)
    if len(numbers) * (start + steps) > _MEASURED:
        raise ModelError(f"the limit is {_MEASURED:,} steps in all. Lower until, burn_in or replicates.")
    apart, name = with_invader_apart(model, invader, theory.traits, list(theory.residents))
    experiment = _Experiment(apart, list(apart.species).index(name), seed, start, options.threads)

    runs = experiment.each(numbers, lambda engines, number: experiment.growth(engines, number, steps))
    alone, lost = (np.array(each) for each in zip(*runs, strict=True))
    paired = has_random_weather(model) or period > 1 or (theory.sd or 0) > 0
    with np.errstate(invalid="ignore"):
        estimates = (
            alone - _mapped(theory, seed, numbers, start, steps) + theory.growth_rate if paired else alone
        )
    error = 2 * theory.standard_errors["growth_rate"] * paired
    low, high = mean_band(estimates)
    # A growth rate near 0 is judged against a tenth of its own fluctuation, or failing that 1% a step.
    scale = max(abs(theory.growth_rate), (theory.sd or 0) / 10, 0.01)
    verdict, sentence = judge(
        theory.growth_rate, (low - error, high + error), tolerance * scale, len(numbers)
    )
    reasons = [sentence]
    if lost.any():
        reasons.append(
            f"A resident died out in {lost.sum():,} of {len(lost):,} replicates, at this small size."
        )
    reasons += [note for note in theory.notes if "decomposition" not in note]
    return InvasionCheck(
        model,
        invader,
        theory.traits,
        verdict,
        reasons,
        predicted=theory.growth_rate,
        measured=float(estimates.mean()),
        band=(low - error, high + error),
        tolerance=tolerance,
        scale=scale,
        estimates=estimates,
        seed=seed,
        establishment=experiment.establishment(numbers, sum(theory.residents.values()) * model.system_size),
        unpaired=float(alone.mean()) if paired else None,
        unpaired_band=mean_band(alone) if paired else None,
    )


def _mapped(theory: Invasion, seed: int, replicates: Sequence[int], start: int, steps: int) -> Floats:
    """The map's mean growth rate under each replicate's weather."""
    lanes = RareInvader(theory.model, theory.invader, theory.traits, len(replicates))
    weather = weather_by_step(theory.model, seed, replicates)
    for _ in range(start):
        lanes.grow(next(weather))
    return np.asarray(sum(lanes.grow(next(weather))[0] for _ in range(steps)) / steps)


@dataclass(frozen=True)
class _Experiment:
    model: Model  # with the invader as a species of its own, and absent at the start
    invader: int
    seed: int
    burn_in: int
    threads: int

    def each(self, numbers: Sequence[int], run: Callable[[list[GenerationsEngine], int], T]) -> list[T]:
        make = engine_factory(self.model, limits.INDIVIDUALS, model_founders(self.model))
        teams = [[make(), make()] for _ in range(min(self.threads, len(numbers)))]
        shares = np.array_split(numbers, len(teams))
        with ThreadPoolExecutor(len(teams)) as pool:
            try:
                done = pool.map(lambda team, share: [run(team, int(each)) for each in share], teams, shares)
                return [result for share in done for result in share]
            finally:  # so that an error or Ctrl-C ends the other threads too
                for team in teams:
                    team[0].stop()

    def growth(self, engines: list[GenerationsEngine], replicate: int, steps: int) -> tuple[float, bool]:
        """The invader's mean growth, and whether a resident was lost."""
        growth = np.empty(self.burn_in + steps)
        status, culprit = rare_growth(engines[0], engines[1], self.invader, self.seed, replicate, growth)
        self._require(status, culprit, replicate)
        counts = zip(engines[0].counts(), self.model.species.values(), strict=True)
        return float(growth[self.burn_in :].mean()), any(first.count and not now for now, first in counts)

    def establishment(self, numbers: Sequence[int], residents: float) -> Establishment | None:
        threshold = round(max(residents / 20, 100))
        if self.model.lottery:
            threshold = min(threshold, int(self.model.system_size) // 2)
        if (founders := min(_FOUNDERS, threshold // 2)) < 1:
            return None

        def trial(engines: list[GenerationsEngine], number: int) -> int:
            plan = self.burn_in, founders, threshold, _MOST_TRIAL_STEPS
            status, count = establish(engines[0], self.invader, self.seed, number, *plan)
            self._require(status, engines[0], number)
            return count

        trials = [(each * _TRIALS + more) % 2**63 for each in numbers for more in range(_TRIALS)]
        counts = np.array(self.each(trials, trial))
        reached = int((counts >= threshold).sum())
        return Establishment(founders, threshold, len(counts), reached, int((counts > 0).sum()) - reached)

    def _require(self, status: Status, engine: GenerationsEngine, replicate: int) -> None:
        if status == Status.TOO_LARGE:
            raise SimulationError(
                f"the residents grew past 2^53 in replicate {replicate}. Lower system_size."
            )
        if status > Status.EXTINCT:
            raise explain_fault(self.model, engine, status, replicate, self.seed)
