"""What is kept of a solution on a grid: moments, and each trait's marginal distribution."""

import math
from collections.abc import Iterable

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.grids.axes import Axis
from ibm.theory.mean_field.grids.grid import Grid, Weights
from ibm.theory.prediction import Distribution, Moments

_MAX_BINS = 400
_VISIBLE = 1e-9  # the share of a species that is worth a bin of its own


class GridSolution:
    def __init__(self, model: Model, states: Iterable[tuple[Grid, Weights]]) -> None:
        self._marginals: dict[str, list[tuple[Axis, Floats]]] = {}
        self.largest = 0  # points of one species
        rows: dict[tuple[str, str], list[float]] = {}
        for grid, weights in states:
            self.grid = grid
            self.largest = max(self.largest, *(np.size(each) for each in weights.values()))
            for key, value in moments(grid, weights).items():
                rows.setdefault(key, []).append(value)
            for name, species in model.species.items():
                for trait in species.trait_names:
                    self._marginals.setdefault(f"{name}.{trait}", []).append(
                        _marginal(grid, weights, name, trait)
                    )
        self.moments: Moments = {key: np.array(values) for key, values in rows.items()}

    def distributions(self) -> dict[str, Distribution]:
        return {key: _binned(marginals) for key, marginals in self._marginals.items()}


def moments(grid: Grid, weights: Weights) -> dict[tuple[str, str], float]:
    found = {}
    for name, species in grid.model.species.items():
        density = found[name, "density"] = float(np.sum(weights[name]))
        for trait in species.trait_names:
            axis, marginal = _marginal(grid, weights, name, trait)
            mean = variance = math.nan
            if density > 0:
                shares, mode = marginal / density, axis.values[np.argmax(marginal)]
                mean = float(mode + shares @ (axis.values - mode))
                variance = float(shares @ (axis.values - mean) ** 2)
                mean *= abs(mean) > 1e-12 * math.sqrt(variance)  # rounding, where symmetry gives 0
            found[name, f"{trait}_mean"], found[name, f"{trait}_var"] = mean + 0.0, variance
    return found


def _marginal(grid: Grid, weights: Weights, species: str, trait: str) -> tuple[Axis, Floats]:
    dimension = [each for each in grid.axes if each.name == trait and species in each.members][-1]
    return grid.axes[dimension], grid.marginal(weights, species, dimension)


def _binned(marginals: list[tuple[Axis, Floats]]) -> Distribution:
    """On bins of whole cells, which cover every window that the axis had."""
    lattice = marginals[0][0]
    seen = [axis.cell_of(axis.values[each > _VISIBLE * each.sum()]) for axis, each in marginals]
    ends = [end for cells in seen if cells.size for end in (cells.min(), cells.max())] or [lattice.first]
    first, cells = min(ends), max(ends) - min(ends) + 1
    merged = math.ceil(cells / _MAX_BINS)
    bins = math.ceil(cells / merged)
    density = []
    for axis, each in marginals:
        plain = each / axis.corrections
        where = ((axis.cell_of(axis.values) - first) // merged).clip(0, bins - 1)
        density.append(np.bincount(where, plain * (each.sum() / (plain.sum() or 1)), bins))
    edges = lattice.origin + lattice.spacing * (first - 0.5 + merged * np.arange(bins + 1))
    return Distribution(edges, np.array(density))
