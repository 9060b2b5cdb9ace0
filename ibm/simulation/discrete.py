"""Prepares a discrete-time model for the core."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ibm._core.generations import Generations
from ibm.model import Model
from ibm.model.parts import Species
from ibm.model.variation import traits_vary
from ibm.model.weather import WeatherStream, require_weather, weather_names
from ibm.simulation.founders import Founders
from ibm.simulation.heredity import Heredity, heredity, layouts
from ibm.simulation.stages import Stages


@dataclass(frozen=True)
class GroupPlan:
    columns: int
    counted: bool  # a row stands for a whole cohort, and not for one individual
    weighted_mating: bool
    founders: Founders
    founding: Heredity
    inheriting: Heredity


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
) -> Callable[[], Generations]:
    """Compiles once. Each thread then makes an engine of its own."""
    rows = layouts(model)
    groups = [
        GroupPlan(
            columns=layout.columns,
            counted=_all_alike(layout.species, first),
            weighted_mating=layout.species.mating == "weighted",
            founders=first,
            founding=heredity(layout),
            inheriting=heredity(layout, layout),
        )
        for layout, first in zip(rows.values(), founders, strict=True)
    ]
    if model.lottery and (total := sum(each.count for each in founders)) > model.system_size:
        raise model.place.error(
            f"the lottery has {model.system_size:,.0f} sites for {total:,} founders. Start with fewer."
        )
    plan = StepPlan(
        groups=groups,
        stages=Stages(model, rows),
        system_size=model.system_size,
        lottery=model.lottery,
        max_individuals=max_individuals,
        variables=len(weather_names(model)),
        weather=partial(WeatherStream, model),
        require_weather=partial(require_weather, model),
    )
    return partial(Generations, plan)


def _all_alike(species: Species, founders: Founders) -> bool:
    return not species.traits or (founders.rows is None and not traits_vary(species))
