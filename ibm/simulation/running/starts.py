"""Reads `start=`: a table of individuals, or the end of another run."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import ModelError, suggestion
from ibm.model import Model, limits
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.heredity import layouts
from ibm.simulation.recording.snapshots import column_names, require_free_names
from ibm.simulation.results.runs import Runs
from ibm.simulation.running.founding import Start

__all__ = ["Source", "Start", "read_start"]

Source = pd.DataFrame | Runs | str | os.PathLike[str]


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
