"""Copies of every individual at chosen times."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ibm.errors import ModelError, SimulationError, shown
from ibm.model import Model, arguments, limits
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.heredity import Layout

MOST_VALUES = 100_000_000  # in the snapshots of one replicate


def column_names(layout: Layout) -> list[str]:
    """What users call each column of a row. They see the age in place of the time of birth."""
    genes = [f"{trait.name}_breeding_value" for trait in layout.species.sexual_traits]
    return [*layout.species.trait_names, *genes, *["age"] * layout.aged]


def require_free_names(model: Model, taken: Collection[str], argument: str) -> None:
    species = model.species.values()
    genes = {f"{trait.name}_breeding_value" for each in species for trait in each.sexual_traits}
    for name in (name for each in species for name in each.trait_names):
        if name in taken or name in genes:
            raise ModelError(
                f"with {argument}, the trait '{name}' would hide a column of that name. Rename it."
            )


def snapshot_times(model: Model, given: Any, until: float) -> Floats:
    if given is None:
        return np.empty(0)
    require_free_names(model, ("replicate", "time", "species"), "snapshots")

    def checked(value: Any) -> float:
        if not 0 <= (time := arguments.as_float(value)) <= until:
            raise ModelError(f"snapshots takes times from 0 to until ({until:g}), not {shown(value)}.")
        if model.discrete and time % 1:
            raise ModelError(f"in discrete time snapshots fall on whole steps, not on {time!r}.")
        return time

    times = given if arguments.is_list(given) else [given]
    return np.unique(arguments.listed("snapshots", times, limits.POINTS, checked))


class Snapshots:
    """The snapshots of one batch of replicates."""

    def __init__(self, layouts: Mapping[str, Layout]) -> None:
        self._layouts = layouts
        self._taken: list[tuple[int, float, int, int, Any]] = []
        self._names = list(dict.fromkeys(name for each in layouts.values() for name in column_names(each)))
        self.values = 0
        self._own_values = 0  # of the latest replicate

    def add(self, run: int, time: float, species: int, count: int, rows: Callable[[], Floats | None]) -> None:
        """`rows` is not called past the limit: a few morphs may stand for more rows than memory holds."""
        values = count * (3 + len(self._names))
        self._own_values = values + (self._own_values if self._taken and self._taken[-1][0] == run else 0)
        self.values += values
        if self._own_values > MOST_VALUES:
            raise SimulationError(
                f"the snapshots of one replicate pass the limit of {MOST_VALUES:,} values at time {time:g}. "
                "Take fewer, or record histograms instead."
            )
        self._taken.append((run, time, species, count, rows()))

    def table(self, numbers: Any) -> pa.Table:
        """Of the first runs, which have these replicate numbers."""
        taken = [each for each in self._taken if each[0] < len(numbers)]
        runs, species, counts = (np.array([each[i] for each in taken], np.int64) for i in (0, 2, 3))
        times = np.array([each[1] for each in taken], float).repeat(counts)
        kinds = species.repeat(counts)
        columns = {name: np.full(len(kinds), np.nan) for name in self._names}
        for index, layout in enumerate(self._layouts.values()):
            if layout.columns and (blocks := [each[4] for each in taken if each[2] == index]):
                here, rows = kinds == index, np.concatenate(blocks)
                for name, values in zip(column_names(layout), rows.T, strict=True):
                    columns[name][here] = times[here] - values if name == "age" else values
        names = pa.array(list(self._layouts)).take(kinds)
        return pa.table(
            {"replicate": numbers[runs].repeat(counts), "time": times, "species": names} | columns
        )
