"""Turns a checked table of individuals into the founders of each replicate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import ModelError
from ibm.model import Model, limits
from ibm.simulation.compiler.founders import Founders
from ibm.simulation.compiler.heredity import Layout, layouts
from ibm.simulation.recording.snapshots import column_names

_MOST_ROWS = 100_000_000  # individuals with traits or ages, over all replicates


@dataclass(frozen=True, eq=False)
class Start:
    """A table with `species`, `count` and numeric columns; with `replicate` if each has its own founders."""

    table: pd.DataFrame
    locate: Callable[[str, int, str], ModelError]  # from a message, a row and a column
    seed: int | None = None  # of the run that it came from

    @cached_property
    def replicates(self) -> list[int] | None:
        return self.table["replicate"].unique().tolist() if "replicate" in self.table else None

    def founders(self, model: Model) -> dict[int | None, list[Founders]]:
        """By replicate, or under None if all share them."""
        rows = layouts(model)
        stored = self.table["species"].isin([name for name, layout in rows.items() if layout.columns])
        if self.table["count"][stored].astype(float).sum() > _MOST_ROWS:
            raise ModelError(f"start holds more than {_MOST_ROWS:,} individuals, which is the limit.")
        groups: Any = self.table.groupby("replicate") if self.replicates else [(None, self.table)]
        return {
            replicate: [self._of(layout, group[group["species"] == name]) for name, layout in rows.items()]
            for replicate, group in groups
        }

    def _of(self, layout: Layout, group: pd.DataFrame) -> Founders:
        group = group[group["count"] > 0]
        names, species = column_names(layout), layout.species
        if group["count"].astype(float).sum() > limits.INDIVIDUALS:
            raise ModelError(f"start has more than 2^53 of '{species.name}', which is the limit.")
        rows = group.reindex(columns=names).to_numpy(float, copy=True)
        if np.isnan(rows).all():
            return Founders(int(group["count"].sum()))
        for trait in species.sexual_traits:
            genes = rows[:, layout.genes(trait.name)]
            if np.isnan(genes).all():
                genes[:] = rows[:, layout.column(trait.name)]
        if layout.aged and np.isnan(rows[:, layout.born]).all():
            rows[:, layout.born] = 0
        ranges = {each.name: (each.low, each.high) for each in species.clonal_traits} | {"age": (0, np.inf)}
        for name, values in zip(names, rows.T, strict=True):
            low, high = ranges.get(name, (-np.inf, np.inf))
            if (bad := ~(np.isfinite(values) & (low <= values) & (values <= high))).any():
                value = values[bad.argmax()]
                message = f"{value:g} is not a finite number in [{low:g}, {high:g}]. Correct it."
                if np.isnan(value):
                    message = f"this '{species.name}' has no {name}. Give every trait for all, or for none."
                raise self.locate(message, group.index[int(bad.argmax())], name)
        if layout.aged:
            rows[:, layout.born] *= -1
        rows = rows.repeat(group["count"].to_numpy(), axis=0)
        return Founders(len(rows), rows)
