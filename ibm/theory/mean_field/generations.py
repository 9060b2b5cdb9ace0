"""The mean field in discrete time: a map, under the same weather as the individuals meet."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import ModelError
from ibm.model import Model
from ibm.model.options import RunOptions
from ibm.model.structure import Feature
from ibm.model.weather import has_random_weather, require_weather, weather_by_step
from ibm.numerics.arrays import Floats
from ibm.progress import report
from ibm.theory.mean_field.cohorts import Cohorts
from ibm.theory.mean_field.grids.equations import generations
from ibm.theory.mean_field.grids.grid import Grid, Weights, layouts
from ibm.theory.mean_field.grids.refinement import converged
from ibm.theory.prediction import Distribution, Prediction, recoveries, tabulated

_STEPS = 10_000_000
_ROWS = 100_000_000
_LANES = 2048


def predict_map(model: Model, options: RunOptions) -> Prediction:
    """In a random environment there is a path for each replicate, and distributions are means over them."""
    times, seed, random = options.times, options.seed, has_random_weather(model)
    require_weather(model, times[-1])
    numbers = list(options.replicates) if random else [0]
    if times[-1] > _STEPS or len(numbers) * len(times) * len(model.species) > _ROWS:
        raise ModelError(
            f"the map is limited to {_STEPS:,} steps and {_ROWS:,} rows. Lower until, points or replicates."
        )
    notes, distributions, error = [], {}, None
    if model.has(Feature.VARIATION):
        chosen = layouts(model, times)
        solved = [converged(model, times, partial(_on_grid, times, seed, each), chosen) for each in numbers]
        paths = [each.prediction(model, times) for each in solved]
        table = _stacked(numbers, [path.table for path in paths], random=random)
        error = _stacked(numbers, [path.error for path in paths], random=random)
        notes = list(paths[np.argmax([each.error for each in solved])].notes)  # of the least exact path
        distributions = {
            key: mean_distribution([path.distributions[key] for path in paths])
            for key in paths[0].distributions
        }
    else:
        batches = [numbers[first : first + _LANES] for first in range(0, len(numbers), _LANES)]
        parts, lost = zip(*(_in_lanes(model, times, seed, each) for each in batches), strict=True)
        densities = np.hstack(parts)
        notes += [
            f"By t = {step}, '{name}' is too rare to be held as a number. It counts as 0 from then on."
            for name, step in lost[0].items()
        ]
        moments = {(name, "density"): each for name, each in zip(model.species, densities, strict=True)}
        table = tabulated(model, times, moments, numbers).drop(columns=[] if random else "replicate")
        notes += () if random else recoveries(model, times, {key: each[0] for key, each in moments.items()})
    if not random:
        return Prediction(model, "mean-field", table, tuple(notes), distributions, error=error)
    notes.append(f"Each replicate meets the same weather as in a simulation with seed {seed}.")
    return Prediction(model, "mean-field", table, tuple(notes), distributions, seed, error=error)


def _stacked(replicates: Sequence[int], tables: Sequence[Any], *, random: bool) -> pd.DataFrame:
    table: pd.DataFrame = pd.concat(dict(zip(replicates, tables, strict=True)), names=["replicate"])
    return table.reset_index("replicate", drop=not random).reset_index(drop=True)


def _in_lanes(
    model: Model, times: Floats, seed: int, replicates: Sequence[int]
) -> tuple[Floats, dict[str, int]]:
    """Densities, as [species, replicate, time]; and when any was rounded to zero."""
    cohorts, weather = Cohorts(model, len(replicates)), weather_by_step(model, seed, replicates)
    found = np.empty((len(times), len(model.species), len(replicates)))
    for index, time in enumerate(times):
        while cohorts.step < time:
            report(f"t = {cohorts.step}", cohorts.step / times[-1])
            cohorts.advance(next(weather))
        found[index] = cohorts.densities
    return found.transpose(1, 2, 0), cohorts.rounded_away


def _on_grid(times: Floats, seed: int, replicate: int, first: Grid) -> Iterator[tuple[Grid, Weights]]:
    weather = (
        {name: each[0] for name, each in values.items()}
        for values in weather_by_step(first.model, seed, [replicate])
    )
    for steps, (grid, weights) in zip(
        np.diff(times, prepend=0), generations(first, times, weather), strict=True
    ):
        grid.work[0] += 1000 * steps * sum(map(np.size, weights.values()))
        yield grid, weights


def mean_distribution(distributions: list[Distribution], weights: Sequence[int] = ()) -> Distribution:
    """On bins that cover them all, and are as wide as the widest."""
    if len(distributions) == 1:
        return distributions[0]
    widest = max((each.edges for each in distributions), key=lambda edges: edges[1] - edges[0])
    width = widest[1] - widest[0]
    ends = np.array([each.edges[[0, -1]] - widest[0] for each in distributions]) / width
    edges = widest[0] + width * np.arange(np.floor(ends.min() + 1e-9), np.ceil(ends.max() - 1e-9) + 1)
    density = np.zeros((len(distributions[0].density), len(edges) - 1))
    weights = weights or [1] * len(distributions)
    for each, weight in zip(distributions, weights, strict=True):
        overlaps = np.minimum.outer(each.edges[1:], edges[1:]) - np.maximum.outer(each.edges[:-1], edges[:-1])
        density += weight * each.density @ (np.maximum(overlaps, 0) / np.diff(each.edges)[:, None])
    return Distribution(edges, density / sum(weights))
