"""Every species' distribution over its traits and age, as densities at the points of a grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ibm.model import Model
from ibm.model.structure.dimensions import Dimension
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.grids.axes import Axis
from ibm.theory.mean_field.grids.inheritance import Transfer, dimensions
from ibm.theory.mean_field.grids.layout import AxisLayout, axis_layout, in_proportion
from ibm.theory.mean_field.grids.rates import GridRates
from ibm.theory.rates.kernels import GridTooLarge, GridValues

Weights = dict[str, Floats]  # for each species, the density at each of its points
MAX_POINTS = 400_000  # of one species


def layouts(model: Model, times: Floats) -> list[AxisLayout]:
    """One for each of the model's dimensions."""
    found = model.structure.dimensions
    own = {name: [each for each in found if name in each.members and each.varies] for name in model.species}
    chosen = {
        each: axis_layout(model, each, all(len(own[name]) < 2 for name in each.members), times)
        for each in found
    }
    for name, mine in own.items():
        sds = [each.step_sd(each.members[name]) for each in mine if each.kind == "clonal"]
        if model.species[name].mutation_correlation and len(sds) == 2 and all(sds):
            chosen.update(
                zip(mine, in_proportion(chosen[mine[0]], chosen[mine[1]], (sds[0], sds[1])), strict=True)
            )
    return list(chosen.values())


@dataclass(frozen=True, eq=False)
class Grid:
    model: Model
    rates: GridRates
    layouts: Sequence[AxisLayout]
    level: int  # each is finer than the last, and follows the tails further
    axes: Mapping[Dimension, Axis]
    max_cells: float = math.inf  # along the axis of a clonal trait that has a species to itself
    # The solver reports back its work, and for each key the largest share for which it was invalid.
    work: list[float] = field(default_factory=lambda: [0.0])
    invalid: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def at_level(
        model: Model, layouts: Sequence[AxisLayout], level: int, max_cells: float = math.inf
    ) -> Grid:
        axes = {each.dimension: each.axis(level) for each in layouts}
        if model.discrete:
            axes = {key: Axis(0, 1, 0, 16) if key.kind == "age" else axis for key, axis in axes.items()}
        return Grid(model, GridRates(model), layouts, level, axes, max_cells)

    @cached_property
    def dimensions(self) -> dict[str, list[Dimension]]:
        return {name: dimensions(self.axes, name) for name in self.model.species}

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {
            name: tuple(len(self.axes[each].values) for each in own) for name, own in self.dimensions.items()
        }
        for name in (name for name, shape in shapes.items() if math.prod(shape) > MAX_POINTS):
            raise self._too_large(name)
        return shapes

    @cached_property
    def values(self) -> GridValues:
        traits: dict[str, dict[str, Floats]] = {name: {} for name in self.shapes}
        for (
            dimension,
            axis,
        ) in self.axes.items():  # an expressed value follows, and replaces, the breeding value
            values = np.abs(axis.values) if dimension.kind == "age" else axis.values
            for name in dimension.members:
                shape = [-1 if each is dimension else 1 for each in self.dimensions[name]]
                traits[name][dimension.name] = values.reshape(shape)
        return GridValues(self.rates.measure, traits)

    @property
    def age_step(self) -> float | None:
        return next((axis.spacing for each, axis in self.axes.items() if each.kind == "age"), None)

    def founders(self) -> Weights:
        species, size = self.model.species, self.model.system_size
        return {
            name: Transfer(self.axes, None, species[name], born=True, first_age=0)(
                np.array(species[name].count / size)
            )
            for name in self.shapes
        }

    def transfer(self, source: str | None, species: str, born: bool) -> Transfer:
        if (key := (source, species, born)) not in self._transfers:
            target, first_age = self.model.species[species], 0 if self.model.discrete else -1
            self._transfers[key] = Transfer(self.axes, source, target, born=born, first_age=first_age)
        return self._transfers[key]

    def aged(self, weights: Weights) -> Weights:
        """Everyone one cell older.

        In continuous time, those born since the last step wait in cell -1. Half of them skip cell 0, so
        that on average each reaches every later cell on time.
        """
        older = dict(weights)
        for name, before in weights.items():
            if self.dimensions[name] and self.dimensions[name][-1].kind == "age":
                after = older[name] = np.zeros_like(before)
                after[..., 1:] = before[..., :-1]
                after[..., -1] += before[..., -1]
                if not self.model.discrete:
                    after[..., 1] /= 2
                    after[..., 2] += after[..., 1]
        return older

    def marginal(self, weights: Weights, species: str, dimension: Dimension) -> Floats:
        others = tuple(index for index, each in enumerate(self.dimensions[species]) if each is not dimension)
        return np.atleast_1d(np.add.reduce(weights[species], others))

    def following(self, weights: Weights) -> tuple[Grid, Weights]:
        """This grid, or one whose windows have moved with the population, and the weights on it."""
        axes = dict(self.axes)
        for each in self.layouts:
            if axes[dimension := each.dimension].cells:
                marginals = [self.marginal(weights, name, dimension) for name in dimension.members]
                shares = np.maximum.reduce([part / (part.sum() or np.inf) for part in marginals])
                axes[dimension] = each.following(axes[dimension], shares, self.level)
                if dimension.kind == "clonal" and axes[dimension].cells > self.max_cells / (
                    1 if each.roomy else 6
                ):
                    raise self._too_large(next(iter(dimension.members)))
        if all(axes[each] is axis for each, axis in self.axes.items()):
            return self, weights
        moved = replace(self, axes=axes)
        return moved, moved.carried(weights, self)

    def finer(self) -> Grid:
        """The next level, over the same stretch of each dimension."""
        finer = Grid.at_level(self.model, self.layouts, self.level + 1)
        axes = {
            each.dimension: each.covering(finer.axes[each.dimension], self.axes[each.dimension])
            for each in self.layouts
        }
        return replace(finer, axes=axes)

    def carried(self, weights: Weights, source: Grid) -> Weights:
        """Weights of another grid on this one: exactly if they share a level, and else interpolated."""
        moved = dict(weights)
        for name, mine in self.dimensions.items():
            for index, dimension in enumerate(mine):
                moved[name] = _carried(moved[name], index, source.axes[dimension], self.axes[dimension])
        return moved

    @cached_property
    def _transfers(self) -> dict[tuple[str | None, str, bool], Transfer]:
        return {}

    def _too_large(self, species: str) -> GridTooLarge:
        return GridTooLarge(
            self.model.place.at("species")
            .at(species)
            .describe(
                "the mean-field distribution spreads too widely for a grid that resolves it. If selection "
                "drives a trait without bound, give it a range or a cost; otherwise lower until."
            )
        )


def _carried(weights: Floats, index: int, old: Axis, new: Axis) -> Floats:
    before = np.moveaxis(weights, index, 0)
    after = np.zeros((len(new.values), *before.shape[1:]))
    if old.spacing != new.spacing:
        interpolated = partial(np.interp, new.values[: new.cells], old.values[: old.cells])
        after[: new.cells] = (
            np.apply_along_axis(interpolated, 0, before[: old.cells]) * new.spacing / old.spacing
        )
    elif (first := max(old.first, new.first)) < (last := min(old.last, new.last)):
        after[first - new.first : last - new.first] = before[first - old.first : last - old.first]
    after[new.cells :] = before[old.cells :]
    return np.ascontiguousarray(np.moveaxis(after, 0, index))
