"""Invasion in discrete time where members differ in age at most, from many lanes of the map."""

import math
from dataclasses import replace

import numpy as np

from ibm.errors import NotApplicable
from ibm.numerics.arrays import Floats, Mask
from ibm.theory.invasion.growth import Growth
from ibm.theory.invasion.measures import (
    Statistics,
    as_growth,
    location,
    spread,
    standard_error,
    stopped,
    summarised,
)
from ibm.theory.invasion.result import PARTS
from ibm.theory.invasion.sampling import Sampler
from ibm.theory.invasion.setting import Setting
from ibm.theory.invasion.storage_effect import decomposition, obstacle
from ibm.theory.invasion.trends import never_settles

MOST_BURN_IN = 2**19
_BURN_IN = 256
_LONGEST_PERIOD = 20_000
_STEPS = 2**15  # the search ends past this many steps,
_WORK = 2**27  # or this many densities computed
_RESTING_LANES = 2**13
_WIDEST = 2**18  # lanes of a group × their variables and morphs
_THINNING = 1e-9  # of a resident that seems to be dying out


@np.errstate(all="ignore")  # an infinite growth rate is an answer
def growth(setting: Setting, burn_in: float | None, seed: int, target: float) -> Growth:
    sampler, season = Sampler(setting, seed), max(setting.calendar.periods, default=0)
    if (period := max(sampler.weather.period, round(season))) > _LONGEST_PERIOD:
        fix = 'Shorten it, or draw its rows with order = "random".' if period > season + 1 else "Shorten it."
        raise NotApplicable(
            f"the series or season repeats after {period:,} steps, past the limit of {_LONGEST_PERIOD:,} for "
            f"a growth rate. {fix}"
        )
    if setting.start > _STEPS:
        raise never_settles(setting.calendar.endless[0])
    search = _Estimate(sampler, target)
    change = search.settle(math.ceil(setting.start + (_BURN_IN if burn_in is None else burn_in)), season)
    if change == math.inf and setting.calendar.endless:
        raise never_settles(setting.calendar.endless[0])
    search.refine()
    found = as_growth(
        setting.model, search.pooled(), search.sample.path, search.obstacle, burn_in=search.burn_in
    )
    random = sampler.weather.dimension > 0
    return replace(
        found,
        error=found.error if random and change < math.inf else max(found.error, change),
        notes=[*search.notes, *found.notes],
        measures={**found.measures, "seed": seed if random or found.error > 1e-12 else None},
    )


class _Estimate:
    """Doubles the length of a sample until two in a row agree, then adds more until the errors are small."""

    def __init__(self, sampler: Sampler, target: float) -> None:
        self.sampler, self.target = sampler, target
        self.notes: list[str] = []
        self._blocks: list[tuple[int, Statistics]] = []
        self._work = self._steps = 0

    def settle(self, burn_in: int, season: float) -> float:
        """Returns how far the growth rate moved between the last two samples; infinity if it has not settled."""
        sampler, lanes, period = self.sampler, self.sampler.lanes, self.sampler.weather.period
        if sampler.skip(burn_in):
            # The weather leaves the residents as they are, so that one wide step is a quadrature.
            sampler.widen(_RESTING_LANES if sampler.weather.dimension else 1)
            self._restart(1)
            if self.sample.still:
                return 0
            sampler.widen(lanes)
            sampler.skip(burn_in)
        self._restart(shortest := period * math.ceil(max(_BURN_IN / 2, 4 * season) / period - 1e-9))
        while not self._spent() or self._steps == shortest:
            earlier, before = self.pooled(), self.sample.drifts.mean(-1)
            self._restart(steps := len(self.sample.path) * (1 if len(self.sample.path) > _STEPS / 2 else 2))
            drifts = self.sample.drifts.mean(-1)
            moving = np.abs(drifts) > 4 * standard_error(self.sample.drifts) + 1e-13
            steadily = moving & (drifts / before > 0.75)
            if (falling := steadily & (drifts < (0 if steps > 2000 else -2 / steps))).any() and self._drop(
                falling
            ):
                self._restart(shortest)
            elif not (steadily | (moving & (np.abs(drifts) * steps > 0.01))).any() and self._agree(earlier):
                change = (self.pooled()["growth_rate"] - earlier["growth_rate"]).mean()
                return float(np.nan_to_num(abs(change), posinf=0))
        self.notes.append(
            f"The growth rate or the residents were still changing after {sampler.community.step:,} steps, "
            "so this is the rate at that time, and no long-run one. A longer burn_in may settle it."
        )
        return math.inf

    def _drop(self, falling: Mask) -> bool:
        """Makes these residents rare, and removes those that go on falling. The others are put back."""
        community, before = self.sampler.community, self.sample.drifts.mean(-1)
        levels = community.resident_densities.mean(-1)
        self._scale(np.where(falling, _THINNING, 1))
        self._restart(len(self.sample.path))
        lost = falling & ~(self.sample.drifts.mean(-1) > before / 4)
        back = np.minimum(levels / community.resident_densities.mean(-1), 1 / _THINNING)
        self._scale(np.where(lost, 0, np.where(falling, back, 1)))
        return bool(lost.any())

    def _scale(self, factors: Floats) -> None:
        for name, factor in zip(self.sampler.community.residents, factors, strict=True):
            self.sampler.community.weights[name] *= factor

    def refine(self) -> None:
        while wide := self._wide_errors():
            if self._spent():
                self.notes.append(stopped(max(wide.values())))
                return
            width = self.sampler.weather.dimension + len(self.sampler.compared)
            if len(self.sample.path) == 1 and 2 * self.sampler.lanes * width <= _WIDEST:
                self.sampler.widen(2 * self.sampler.lanes)
            self._add(len(self.sample.path), whole=not wide.keys().isdisjoint(["growth_rate", *PARTS]))

    def pooled(self) -> Statistics:
        found = {}
        for key in self._blocks[0][1]:
            lanes, values = zip(
                *((lanes, each[key]) for lanes, each in self._blocks if key in each), strict=True
            )
            # The variance of a quasi-random mean falls at least as the 3/2 power of its points.
            found[key] = np.average(values, axis=0, weights=np.power(lanes, 1.5))
        return found

    def _restart(self, steps: int) -> None:
        self.burn_in, self._blocks = self.sampler.community.step, []
        self.obstacle = ""
        self._add(steps, whole=True)

    def _add(self, steps: int, *, whole: bool) -> None:
        """Once the growth rate and its parts are precise enough, only the cheaper measures are refined."""
        community = self.sampler.community
        sample = self.sampler.sample(steps, decompose=whole)
        self._steps += steps
        self._work += (
            steps
            * sum(community.weights[name].size for name in self.sampler.compared)
            * (2 if steps == 1 else 1)
        )
        self._blocks.append((self.sampler.lanes, block := spread(sample)))
        if whole:
            self.sample, alive = sample, sample.densities.any(axis=1)
            self.obstacle = self.obstacle or obstacle(sample, alive)
            block |= location(sample)
            block |= {} if self.obstacle else decomposition(sample, alive, self.sampler.random)

    def _spent(self) -> bool:
        return self._work > _WORK or self._steps > _STEPS

    def _wide_errors(self) -> dict[str, float]:
        errors = summarised(self.pooled())[1].items()
        return {key: float(each) for key, each in errors if not each.ndim and self.target < each < math.inf}

    def _agree(self, earlier: Statistics) -> bool:
        later = self.pooled()
        allowed = {"growth_rate": self.target / 30, "densities": 1e-3 * later["densities"].mean(-1)}
        changes = {key: later[key] - earlier[key] for key in allowed}
        return not any(
            (np.abs(each.mean(-1)) > allowed[key] + 3 * standard_error(each)).any()
            for key, each in changes.items()
        )
