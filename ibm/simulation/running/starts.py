"""Reads `start=`: a table of individuals, or the end of another run."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import ModelError, suggestion
from ibm.model import Model, limits
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.founders import Founders
from ibm.simulation.compiler.heredity import Layout, layouts
from ibm.simulation.recording.snapshots import column_names, require_free_names
from ibm.simulation.results.runs import Runs

Source = pd.DataFrame | Runs | str | os.PathLike[str]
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


def read_start(model: Model, source: Source) -> Start:
    require_free_names(model, ("replicate", "time", "species", "count"), "start")
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        from ibm.simulation.results.storage import read_runs

        source = read_runs(source)
    if isinstance(source, Runs):
        return _checked(model, _end_of(model, source), _in_frame, source.seed)
    if isinstance(source, pd.DataFrame):
        return _checked(model, source.reset_index(drop=True), _in_frame)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"start takes a table of individuals, its path or a run, not {source!r:.60}.")
    from ibm.tables import plain, read_table

    table = read_table(source)
    columns = {
        name: list(map(plain, table.cells(name)))
        if name == "species"
        else table.numbers(name, gaps=True, counts=name == "count")
        for name in filter(None, table.names)
    }

    def locate(message: str, row: int, column: str) -> ModelError:
        return table.error(message, row, column if column in columns else None)

    return _checked(model, pd.DataFrame(columns), locate)


def _in_frame(message: str, row: int, column: str) -> ModelError:
    return ModelError(f"start, row {row + 1}, column '{column}': {message}")


def _known_columns(model: Model) -> list[str]:
    attributes = [name for layout in layouts(model).values() for name in column_names(layout)]
    return ["species", "count", "replicate", "time", "age", *attributes]


def _checked(
    model: Model, given: pd.DataFrame, locate: Callable[[str, int, str], ModelError], seed: int | None = None
) -> Start:
    known = _known_columns(model)
    if unknown := [str(name) for name in given.columns if name not in known]:
        raise ModelError(
            f"start has a column '{unknown[0]}' that means nothing. {suggestion(unknown[0], known)}"
        )
    if not given.columns.is_unique:
        raise ModelError("start has two columns of one name. Remove one.")
    if "species" not in given and len(model.species) > 1:
        raise ModelError("start needs a column 'species', since the model has several.")
    table = pd.DataFrame(
        {"species": given.get("species", next(iter(model.species))), "count": 1}, given.index
    )
    if (strange := ~table["species"].isin(model.species)).any():
        name = str(table["species"][row := int(strange.argmax())])
        raise locate(f"there is no species {name!r:.60}. {suggestion(name, model.species)}", row, "species")
    for name in given.columns.drop("species", errors="ignore"):
        table[name] = _numbers(given[name], locate)
        if name in ("count", "replicate"):
            values = table[name]
            if (bad := ~((values >= 0) & (values <= limits.INDIVIDUALS) & (values % 1 == 0))).any():
                row = int(bad.argmax())
                raise locate(f"{values[row]:g} is not a whole number from 0 to 2^53.", row, name)
            table[name] = values.astype(np.int64)
    if "time" in table and table.pop("time").nunique() > 1:
        raise ModelError("start holds individuals of several times. Keep the rows of one.")
    if "replicate" in table and table["replicate"].nunique() <= 1:
        del table["replicate"]
    return Start(table.astype({"species": str}), locate, seed)


def _numbers(column: pd.Series[Any], locate: Callable[[str, int, str], ModelError]) -> Floats:
    values = pd.to_numeric(column, errors="coerce")
    if (bad := values.isna() & column.notna()).any():
        row = int(bad.argmax())
        raise locate(f"{column[row]!r:.60} is not a number.", row, str(column.name))
    return values.to_numpy(float, na_value=np.nan)


def _end_of(model: Model, runs: Runs) -> pd.DataFrame:
    if runs.provenance["kind"] != "runs":
        raise ModelError("start cannot be a whole sweep. Give the rows of its .individuals for one point.")
    if (runs.outcomes["status"] == "too large").any():
        raise ModelError("start has replicates that grew too large, and so have no end. Leave them out.")
    until = runs.provenance["arguments"]["until"]
    stored = [name for name, layout in layouts(runs.model).items() if layout.columns]
    counts: pd.DataFrame = runs.table.loc[runs.table["time"] == until, ["replicate", "species", "count"]]
    if not stored:
        return counts.reset_index(drop=True)
    if until not in (runs.provenance["arguments"].get("snapshots") or ()):
        raise ModelError(
            f"the earlier run did not keep its last individuals. Run it with snapshots=[{until:g}] "
            "(--snapshots)."
        )
    last: pd.DataFrame = runs.individuals[
        (runs.individuals["time"] == until) & runs.individuals["species"].isin(stored)
    ]
    counts.loc[counts["species"].isin(stored), "count"] = 0  # the row stays, for a replicate that is extinct
    return pd.concat([counts, last.assign(count=1)], ignore_index=True).filter(_known_columns(model))
