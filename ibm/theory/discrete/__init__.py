"""The mean field in discrete time: a map, under the same weather as the individuals meet."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ibm.errors import ModelError
from ibm.model import Model
from ibm.model.arguments import chosen_seed, replicate_numbers
from ibm.model.variation import traits_vary
from ibm.model.weather import has_random_weather, require_weather, weather_by_step
from ibm.numerics.arrays import Floats
from ibm.theory.discrete.morphs import Moment, Morph, advance
from ibm.theory.prediction import Prediction

_STEPS = 10_000_000
_ROWS = 100_000_000
_LANES = 2048


@dataclass(frozen=True, repr=False, eq=False)
class WeatheredPrediction(Prediction):
    seed: int = 0

    reported: ClassVar[tuple[str, ...]] = (*Prediction.reported, "seed")


def predict_map(
    model: Model, times: Floats, seed: int | None, replicates: int | Iterable[int] | None
) -> Prediction:
    """In a random environment there is a path for each replicate."""
    require_weather(model, times[-1])
    random = has_random_weather(model)
    seed, numbers = chosen_seed(model, seed), replicate_numbers(model, replicates) if random else [0]
    if times[-1] > _STEPS or len(numbers) * len(times) * len(model.species) > _ROWS:
        raise ModelError(
            f"the map is limited to {_STEPS:,} steps and {_ROWS:,} rows. Lower until, points or replicates."
        )
    if any(map(traits_vary, model.species.values())):
        from ibm.theory.discrete.distributions import predict_distributions

        prediction = predict_distributions(model, times, seed, numbers)
    else:
        batches = [numbers[first : first + _LANES] for first in range(0, len(numbers), _LANES)]
        densities = np.concatenate([_densities(model, times, seed, each) for each in batches])
        prediction = Prediction(model, "mean-field", _table(model, times, numbers, densities))
    if not random:
        return replace(prediction, table=prediction.table.drop(columns="replicate"))
    note = f"Each replicate meets the same weather as in a simulation with seed {seed}."
    return WeatheredPrediction(**vars(replace(prediction, notes=(*prediction.notes, note))), seed=seed)


def _densities(model: Model, times: Floats, seed: int, replicates: list[int]) -> Floats:
    """As [replicate, time, species]."""
    morphs = [Morph.founding(model, species, len(replicates)) for species in model.species.values()]
    weather = enumerate(weather_by_step(model, seed, replicates))
    found = np.empty((len(times), len(morphs), len(replicates)))
    for index, steps in enumerate(np.diff(times, prepend=0)):
        for _ in range(int(steps)):
            advance(model, Moment(morphs, *next(weather)))
        found[index] = [morph.density for morph in morphs]
    return found.transpose(2, 0, 1)


def _table(model: Model, times: Floats, replicates: list[int], densities: Floats) -> pd.DataFrame:
    labels: dict[str, Any] = {"replicate": replicates, "time": times, "species": list(model.species)}
    table: pd.DataFrame = pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(
        index=False
    )
    table["density"] = densities.ravel()
    starts = [{trait.name: trait.start for trait in each.traits} for each in model.species.values()]
    for name in {name: None for each in starts for name in each}:
        means = np.where(densities > 0, [each.get(name, np.nan) for each in starts], np.nan).ravel()
        table[f"{name}_mean"], table[f"{name}_var"] = means, means * 0 + 0
    return table
