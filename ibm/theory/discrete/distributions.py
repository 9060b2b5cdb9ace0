"""The map for whole trait distributions, on the mean field's grids."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ibm.model import Model
from ibm.model.weather import weather_by_step
from ibm.numerics.arrays import Floats
from ibm.theory.discrete.steps import recruited_share, vital_formulas
from ibm.theory.mean_field.grid import Grid, Weights
from ibm.theory.mean_field.refinement import converged
from ibm.theory.prediction import Distribution, Prediction
from ibm.theory.validity import LARGEST_DENSITY, blow_up, invalid_shares


def predict_distributions(model: Model, times: Floats, seed: int, replicates: list[int]) -> Prediction:
    """Its distributions are means over the replicates."""
    paths = [converged(model, times, partial(_solve, times, seed, each)) for each in replicates]
    tables = {number: path.table for number, path in zip(replicates, paths, strict=True)}
    table = pd.concat(tables, names=["replicate"]).reset_index("replicate").reset_index(drop=True)
    warnings = [note for path in paths[1:] for note in path.notes if note.startswith("Warning")]
    distributions = {
        key: _mean([path.distributions[key] for path in paths]) for key in paths[0].distributions
    }
    return Prediction(model, "mean-field", table, (*paths[0].notes, *warnings[:1]), distributions)


def _solve(times: Floats, seed: int, replicate: int, grid: Grid) -> Iterator[tuple[Grid, Weights]]:
    grid, weights = grid.following(grid.founders())
    weather = enumerate(weather_by_step(grid.model, seed, [replicate]))
    for steps in np.diff(times, prepend=0):
        for _ in range(int(steps)):
            step, values = next(weather)
            with np.errstate(over="ignore", invalid="ignore"):
                weights = _advance(grid, weights, step, {name: each[0] for name, each in values.items()})
            grid, weights = grid.following(weights)
        yield grid, weights


def _advance(grid: Grid, weights: Weights, step: int, weather: dict[str, float]) -> Weights:
    model, community = grid.model, grid.community(weights, step, weather)
    for key, invalid in invalid_shares(model, community, step).items():
        grid.invalid[key] = max(grid.invalid.get(key, 0), invalid)
    survivors, newborn = {}, {}
    for name, species in model.species.items():
        values = (community.value(each.expression, grid.points[name]) for each in vital_formulas(species))
        survival, fecundity = (np.where(np.isfinite(each) & (each > 0), each, 0.0) for each in values)
        survivors[name], parents = weights[name] * np.minimum(survival, 1), weights[name] * fecundity
        newborn[name] = grid.offspring(name, name)(
            parents, parents if species.mating == "weighted" else weights[name]
        )
        grid.work[0] += 1000 * np.size(parents)
    totals = ([np.asarray(np.sum(part)) for part in each.values()] for each in (survivors, newborn))
    share = recruited_share(*totals) if model.lottery else 1.0
    following = {name: each + share * newborn[name] for name, each in grid.aged(survivors).items()}
    for name, each in following.items():
        if not np.sum(each) < LARGEST_DENSITY:
            raise blow_up(model, name, step + 1)
    return following


def _mean(distributions: list[Distribution]) -> Distribution:
    """On bins that cover them all, and are as wide as the widest."""
    if len(distributions) == 1:
        return distributions[0]
    widest = max((each.edges for each in distributions), key=lambda edges: edges[1] - edges[0])
    width = widest[1] - widest[0]
    ends = np.array([each.edges[[0, -1]] - widest[0] for each in distributions]) / width
    edges = widest[0] + width * np.arange(np.floor(ends.min() + 1e-9), np.ceil(ends.max() - 1e-9) + 1)
    density = np.zeros((len(distributions[0].density), len(edges) - 1))
    for each in distributions:
        overlaps = np.minimum.outer(each.edges[1:], edges[1:]) - np.maximum.outer(each.edges[:-1], edges[:-1])
        density += each.density @ (np.maximum(overlaps, 0) / np.diff(each.edges)[:, None])
    return Distribution(edges, density / len(distributions))
