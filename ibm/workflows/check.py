"""`check`: whether an ensemble of individuals agrees with a theory of the same model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ibm.compare.check_result import Check
from ibm.compare.distributions import histogram_edges
from ibm.compare.ensemble import Ensemble
from ibm.compare.evidence import Evidence
from ibm.compare.invasion import InvasionCheck
from ibm.compare.ladder import Ladder
from ibm.compare.paths import Paths
from ibm.compare.sizes import Sizes
from ibm.compare.verdict import FEWEST, RISK
from ibm.errors import ModelError, NotApplicable, SimulationError, suggestion
from ibm.model import Model, arguments, limits
from ibm.numerics.arrays import Floats
from ibm.theory.prediction import THEORIES, Prediction, predict

_MOST_VALUES = 100_000_000  # replicates × times × quantities, all of which a check holds in memory
_MOST_SIZES = 50


def check(
    model: Model,
    against: str | None = None,
    *,
    tolerance: float | None = None,
    until: float | None = None,
    points: int | None = None,
    replicates: int | Iterable[int] | None = None,
    max_replicates: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_individuals: int | None = None,
    executor: Executor | None = None,
    method: str = "exact",
    force: bool = False,
    spread: bool = False,
    sizes: Iterable[float] | None = None,
    invader: str | None = None,
    traits: Mapping[str, float] | None = None,
    burn_in: float | None = None,
) -> Check | InvasionCheck:
    """Simulate the model, and judge whether a theory agrees within `tolerance` × each quantity's scale.

    `against` is a theory, "all" for the ladder of theories, or "invasion" (with `invader`, `traits` and
    `burn_in`). `max_replicates` doubles the replicates until there is a verdict. `spread` also judges the
    variance between replicates. `sizes` repeats the check at several system sizes. The other arguments are
    those of `simulate`.
    """
    against = arguments.setting(model, "against", against, "mean-field")
    if against not in (known := [*THEORIES, "all", "invasion"]):
        raise ModelError(
            f"there is no theory '{against}' to check against. {suggestion(str(against), known)}"
        )
    tolerance = arguments.positive_number("tolerance", arguments.setting(model, "tolerance", tolerance, 0.05))
    seed = arguments.chosen_seed(model, seed)
    options: dict[str, Any] = {"max_individuals": max_individuals, "executor": executor}
    if against == "invasion":
        unused = {
            "points": points,
            "max_replicates": max_replicates,
            "spread": spread or None,
            "sizes": sizes,
        }
        _refuse(unused | options | {"method": None if method == "exact" else method}, against)
        if invader is None:
            raise ModelError(f"say which species invades: give invader. {suggestion('', model.species)}")
        measure = import_module(
            f"ibm.workflows.invasion.{'discrete' if model.discrete else 'continuous'}"
        ).measure
        shared = {"replicates": replicates, "seed": seed, "threads": threads, "until": until}
        result: InvasionCheck = measure(
            model, invader, traits, burn_in=burn_in, tolerance=tolerance, **shared
        )
        return result
    _refuse({"invader": invader, "traits": traits, "burn_in": burn_in}, against)
    if spread and against not in ("mean-field", "all"):
        raise ModelError(f"the {against} theory predicts no spread. Check it against mean-field.")
    times = arguments.output_times(model, until, points)
    batches = _batches(arguments.replicate_numbers(model, replicates, 100), max_replicates)
    _check_size(model, times, sum(map(len, batches)))
    options |= {"threads": arguments.thread_count(model, threads), "method": method, "force": force}
    plan = _Plan(times, batches, seed, tolerance, spread, options)
    if sizes is None:
        return plan.climb(model) if against == "all" else plan.check(model, against)
    if against == "all":
        raise ModelError("sizes takes one theory. Choose it with against.")
    checks = {each.system_size: plan.check(each, against) for each in _resized(model, sizes)}
    return Sizes(checks[max(checks)]._evidence, checks)


@dataclass(frozen=True)
class _Plan:
    times: Floats
    batches: list[list[int]]
    seed: int
    tolerance: float
    spread: bool
    options: dict[str, Any]

    def check(self, model: Model, theory: str) -> Check:
        return self._judge(model, [self._predict(model, theory, self.batches[0])])[0]

    def climb(self, model: Model) -> Ladder:
        predictions, refusals = [], {}
        for theory in THEORIES if model.has_traits else ["mean-field"]:  # without traits all are the same
            try:
                predictions.append(self._predict(model, theory, self.batches[0]))
            except (NotApplicable, SimulationError) as refusal:
                if theory == "mean-field" and not (model.has_traits and isinstance(refusal, NotApplicable)):
                    raise
                refusals[theory] = str(refusal).removeprefix(f"{model.place}: ").partition("\n")[0]
        if not predictions:
            lines = [f"  {theory}: {refusal}" for theory, refusal in refusals.items()]
            raise NotApplicable("\n".join(["no theory applies to this model.", *lines]))
        checks = self._judge(model, predictions)
        return Ladder(checks[0]._evidence, {each.against: each for each in checks}, refusals)

    def _predict(self, model: Model, theory: str, replicates: Iterable[int]) -> Prediction:
        weather: dict[str, Any] = {"seed": self.seed, "replicates": replicates} if model.environments else {}
        return predict(model, theory, until=self.times[-1], points=len(self.times), **weather)

    def _judge(self, model: Model, predictions: list[Prediction]) -> list[Check]:
        """Each look at a growing ensemble takes an equal share of the risk, so stopping early is safe."""
        noise = self._noise(model) if self.spread else None
        edges = (
            histogram_edges(model, predictions, len(self.times)) if self.options["method"] == "exact" else {}
        )
        ensemble = Ensemble(model, self.times, self.seed, edges, self.options)
        for batch in self.batches:
            ensemble = ensemble.extended(batch)
            if model.environments and len(ensemble.batches) > 1:
                predictions = [self._predict(model, each.theory, ensemble.replicates) for each in predictions]
            risk = RISK / len(self.batches)
            evidence = [Evidence(ensemble, each, self.tolerance, risk, noise) for each in predictions]
            if not evidence[0].more_would_help:
                break
        return [Check(each) for each in evidence]

    def _noise(self, model: Model) -> Paths:
        from ibm.theory.noise import variance_along

        return Paths(variance_along(model, self.times), self.times, ())


def _refuse(unused: Mapping[str, object], against: str) -> None:
    if given := [name for name, value in unused.items() if value is not None]:
        advice = "Remove it." if against == "invasion" else "Remove it, or check against invasion."
        raise ModelError(f"{given[0]} has no meaning in a check against {against}. {advice}")


def _batches(first: list[int], most: int | None) -> list[list[int]]:
    """The replicates to add before each look. Each batch doubles their number."""
    if most is None:
        return [first]
    most = arguments.whole_number("max_replicates", most, max(len(first), FEWEST), limits.REPLICATES)
    batches, total, offset = [first], len(first), max(first) + 1 - len(first)
    while total < most:
        target = min(max(2 * total, FEWEST), most)
        batches.append(list(range(offset + total, offset + target)))
        total = target
    return batches


def _check_size(model: Model, times: Floats, replicates: int) -> None:
    values = replicates * len(times) * sum(1 + 2 * len(each.traits) for each in model.species.values())
    if values > _MOST_VALUES:
        raise ModelError(
            f"this check would hold {values:,} values (replicates × points × quantities), which is past the "
            f"limit of {_MOST_VALUES:,}. Lower the points or the replicates."
        )


def _resized(model: Model, sizes: Iterable[float]) -> list[Model]:
    listed = list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, str) else []
    chosen = sorted({arguments.positive_number("each of sizes", each) for each in listed})
    if not 2 <= len(chosen) <= _MOST_SIZES:
        raise ModelError(
            f"sizes must list from 2 to {_MOST_SIZES} different system sizes, such as 100, 1000."
        )
    return [model.with_values(system_size=size) for size in chosen]
