"""Invasion in discrete time."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ibm.errors import NotApplicable
from ibm.model import Model
from ibm.model.arguments import whole_number
from ibm.model.structure import Feature
from ibm.numerics.arrays import Floats
from ibm.theory.invasion.quasi_weather import GROUPS
from ibm.theory.invasion.result import PARTS, Invasion
from ibm.theory.invasion.sampling import Sample, Sampler
from ibm.theory.invasion.storage_effect import decomposition, obstacle, quantiles

Statistics = dict[str, Floats]  # each has the group as its last axis

_BURN_IN = 256
_LONGEST_PERIOD = 20_000
_STEPS = 2**15  # the search ends past this many steps,
_WORK = 2**27  # or this many densities computed
_RESTING_LANES = 2**13
_WIDEST = 2**18  # lanes of a group × their variables and morphs
_LOST = 1e-8  # a resident's mean density, over the commonest one's
_PROBABILITIES = np.arange(1, 100) / 100


def invasion(
    model: Model,
    invader: str,
    traits: dict[str, float] | None,
    burn_in: float | None,
    seed: int,
    target: float,
) -> Invasion:
    burn_in = whole_number("burn_in", math.ceil(_BURN_IN if burn_in is None else burn_in), 0, 16 * _STEPS)
    sampler = Sampler(model, invader, traits, seed)
    if sampler.weather.period > _LONGEST_PERIOD:
        raise NotApplicable(
            f"the series repeats after {sampler.weather.period:,} steps, past the limit of "
            f'{_LONGEST_PERIOD:,} for a growth rate. Shorten it, or draw its rows with order = "random".'
        )
    with np.errstate(all="ignore"):  # an infinite growth rate is an answer
        search = _Estimate(sampler, target)
        search.settle(burn_in)
        search.refine()
        values, errors = _summarised(search.pooled())
    decomposed = not search.obstacle
    names = sampler.community.residents
    notes = [*search.notes, *_assumptions(model, [invader, *names])]
    notes += [
        f"The resident {name} dies out even without the invader." for name in np.array(names)[~search.alive]
    ]
    notes += [] if decomposed else [f"There is no decomposition: {_why_not(model, search.obstacle)}."]
    if decomposed:
        errors["storage_effect"] = errors["EC"]
    path = search.sample.path[:1000]
    return Invasion(
        model,
        invader,
        float(values["growth_rate"]),
        traits=None if traits is None else model.species[invader].starts | traits,
        residents=dict(zip(names, values["densities"].tolist(), strict=True)),
        standard_errors={key: float(error) for key, error in errors.items() if not error.ndim},
        notes=tuple(notes),
        path=pd.DataFrame({"time": np.arange(len(path)), "growth": path}) if len(path) > 1 else None,
        sd=float(values["sd"]),
        probability_positive=float(values["probability_positive"]),
        mean_positive=float(values["mean_positive"]),
        distribution=pd.DataFrame(
            {
                "probability": _PROBABILITIES,
                "quantile": values["quantiles"],
                "standard_error": errors["quantiles"],
            }
        ),
        storage_effect=float(values["EC"]) if decomposed else None,
        decomposition={key: float(values[key]) for key in PARTS} if decomposed else None,
        seed=seed if sampler.weather.dimension or errors["growth_rate"] > 1e-12 else None,
        burn_in=search.burn_in,
    )


class _Estimate:
    """Doubles the length of a sample until two in a row agree, then adds more until the errors are small."""

    def __init__(self, sampler: Sampler, target: float) -> None:
        self.sampler, self.target = sampler, target
        self.notes: list[str] = []
        self._blocks: list[tuple[int, Statistics]] = []
        self._work = self._steps = 0

    def settle(self, burn_in: int) -> None:
        sampler, lanes, period = self.sampler, self.sampler.lanes, self.sampler.weather.period
        if sampler.skip(burn_in):
            # The weather leaves the residents as they are, so that one wide step is a quadrature.
            sampler.widen(_RESTING_LANES if sampler.weather.dimension else 1)
            self._restart(1)
            if self.sample.still:
                return
            sampler.widen(lanes)
            sampler.skip(burn_in)
        self._restart(period * math.ceil(_BURN_IN / 2 / period))
        while not self._spent():
            earlier = self.pooled()
            self._restart(2 * len(self.sample.path))
            if self._agree(earlier, self.pooled()):
                return
        self.notes.append(
            f"The growth rate or the residents were still changing after {sampler.community.step:,} steps, "
            "so this is the rate at that time, and no long-run one. A longer burn_in may settle it."
        )

    def refine(self) -> None:
        while wide := self._wide_errors():
            if self._spent():
                self.notes.append(
                    f"Sampling stopped at its limit with a standard error of {max(wide.values()):.1g}."
                )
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
        self._blocks.append((self.sampler.lanes, block := _spread(sample)))
        if whole:
            self.sample, densities = sample, sample.densities.mean(1)
            self.alive = densities > _LOST * densities.max(initial=0)
            self.obstacle = self.obstacle or obstacle(sample, self.alive)
            block |= _location(sample)
            block |= {} if self.obstacle else decomposition(sample, self.alive, self.sampler.random)

    def _spent(self) -> bool:
        return self._work > _WORK or self._steps > _STEPS

    def _wide_errors(self) -> dict[str, float]:
        errors = _summarised(self.pooled())[1].items()
        return {key: float(each) for key, each in errors if not each.ndim and self.target < each < math.inf}

    def _agree(self, earlier: Statistics, later: Statistics) -> bool:
        allowed = {"growth_rate": self.target / 30, "densities": 1e-3 * later["densities"].max(initial=0)}
        changes = {key: later[key] - earlier[key] for key in allowed}
        return not any(
            (np.abs(each.mean(-1)) > allowed[key] + 3 * _error(each)).any() for key, each in changes.items()
        )


def _location(sample: Sample) -> Statistics:
    return {
        "growth_rate": sample.growth @ sample.weights,
        "quantiles": np.array([quantiles(each, sample.weights, _PROBABILITIES) for each in sample.growth]).T,
        "densities": sample.densities,
    }


def _spread(sample: Sample) -> Statistics:
    growth, weights = sample.growth, sample.weights
    return {
        "variance": (growth - (growth @ weights).mean()) ** 2 @ weights,
        "probability_positive": (growth > 0) @ weights,
        "positive_part": np.maximum(growth, 0) @ weights,
    }


def _summarised(groups: Mapping[str, Floats]) -> tuple[Statistics, Statistics]:
    """Each measure's value, and its standard error."""
    groups = dict(groups)
    variance, part, chance = (
        groups.pop("variance"),
        groups.pop("positive_part"),
        groups["probability_positive"],
    )
    sd, ratio = np.sqrt(variance.mean()), part.mean() / chance.mean()
    groups["sd"] = sd + (variance - sd**2) / (2 * sd or 1)
    groups["mean_positive"] = ratio + (part - ratio * chance) / chance.mean()
    return {key: each.mean(-1) for key, each in groups.items()}, {
        key: _error(each) for key, each in groups.items()
    }


def _error(groups: Floats) -> Floats:
    return np.asarray(groups.std(-1, ddof=1) / math.sqrt(GROUPS))


def _why_not(model: Model, obstacle: str) -> str:
    if not model.lottery:
        return 'its competition C is the fecundity for each vacant site, which needs recruitment = "lottery"'
    return (
        "growth depends on the ages as well as on fecundity and competition"
        if model.has(Feature.AGE)
        else obstacle
    )


def _assumptions(model: Model, names: list[str]) -> list[str]:
    notes = []
    if any(model.species[name].traits_vary for name in names):
        notes.append("Traits are held at their starting means, without variation or mutation.")
    if any(each.series and each.order == "once" for each in model.environments):
        notes.append("For the long run, the series starts again at its end.")
    return notes
