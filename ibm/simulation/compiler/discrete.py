"""Prepares a discrete-time model for the core."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ibm._core.generations import GenerationsEngine
from ibm.model import Model
from ibm.model.weather import WeatherStream, require_weather, weather_names
from ibm.simulation.compiler.founders import Founders
from ibm.simulation.compiler.heredity import NONE, Heredity, Layout, heredity, layouts
from ibm.simulation.compiler.stages import Stages


@dataclass(frozen=True)
class GroupPlan:
    columns: int
    counted: bool  # a row stands for a whole cohort, and not for one individual
    weighted_mating: bool
    founders: Founders
    founding: Heredity
    inheriting: Heredity
    deferred_stage: int  # the fecundity's, if a lottery may work it out for its candidates alone; or NONE


@dataclass(frozen=True)
class StepPlan:
    groups: list[GroupPlan]
    stages: Stages
    system_size: float
    lottery: bool
    max_individuals: int
    variables: int
    weather: Callable[[int, int], WeatherStream]  # from the seed and the replicate
    require_weather: Callable[[float], None]


def engine_factory(
    model: Model, max_individuals: int, founders: Sequence[Founders]
) -> Callable[[], GenerationsEngine]:
    """Compiles once. Each thread then makes an engine of its own."""
    rows = layouts(model)
    stages = Stages(model, rows)
    groups = [
        _group(layout, first, stages.deferrable(fecundity) if model.lottery else NONE)
        for layout, first, fecundity in zip(rows.values(), founders, stages.vitals[1::2], strict=True)
    ]
    if model.lottery and (total := sum(each.count for each in founders)) > model.system_size:
        raise model.place.error(
            f"the lottery has {model.system_size:,.0f} sites for {total:,} founders. Start with fewer."
        )
    plan = StepPlan(
        groups=groups,
        stages=stages,
        system_size=model.system_size,
        lottery=model.lottery,
        max_individuals=max_individuals,
        variables=len(weather_names(model)),
        weather=partial(WeatherStream, model),
        require_weather=partial(require_weather, model),
    )
    return partial(GenerationsEngine, plan)


def _group(layout: Layout, founders: Founders, deferrable: int) -> GroupPlan:
    species = layout.species
    counted = not species.traits or (founders.rows is None and not species.traits_vary)
    return GroupPlan(
        columns=layout.columns,
        counted=counted,
        weighted_mating=species.mating == "weighted",
        founders=founders,
        founding=heredity(layout),
        inheriting=heredity(layout, layout),
        deferred_stage=NONE if counted or species.sexual_traits else deferrable,
    )
