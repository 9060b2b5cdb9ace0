"""Reads `start=`: a table of individuals, or the end of another run."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import ModelError, suggestion
from ibm.model import Model, arguments, limits
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.heredity import layouts
from ibm.simulation.recording.snapshots import column_names, require_free_names
from ibm.simulation.results.runs import Runs
from ibm.simulation.running.founding import Start
from ibm.tables import DataTable, read_given
from ibm.tables.matching import known_name, match_columns
from ibm.tables.names import says_only, vocabulary
from ibm.tables.values import SAMPLE

__all__ = ["Source", "Start", "read_start"]

Source = pd.DataFrame | Runs | str | os.PathLike[str]
_COUNTS = vocabulary("n number num individuals abundance density freq frequency total copies anzahl")


def read_start(model: Model, source: Source) -> Start:
    require_free_names(model, ("replicate", "time", "species", "count"), "start")
    if not isinstance(source, Runs | pd.DataFrame):
        arguments.path("start", source, "a table of individuals, its path or a run")
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        from ibm.simulation.results.storage import read_runs

        source = read_runs(source)
    if isinstance(source, Runs):
        return _checked(model, _end_of(model, source), _in_frame, source.seed)
    if isinstance(source, pd.DataFrame):
        # Its first rows are enough to match the columns, and it may have millions.
        table = replace(read_given(source.head(SAMPLE)), label="start")
    else:
        table = read_given(source, labels=model.species)
    table, columns = match_columns(table, _known_columns(model))
    _require_meaning(table, columns)
    if isinstance(source, pd.DataFrame):
        given = source.iloc[:, list(columns.values())].set_axis(list(columns), axis=1)
        start = _checked(model, given.reset_index(drop=True), _in_frame)
    else:
        values = {
            name: table.texts(at)
            if name == "species"
            else table.numbers(at, gaps=True, counts=name == "count")
            for name, at in columns.items()
        }
        start = _checked(
            model,
            pd.DataFrame(values),
            lambda message, row, name: table.error(message, row, columns.get(name)),
        )
    table.warn()
    return start


def _require_meaning(table: DataTable, columns: dict[str, int]) -> None:
    """To pass over a column of counts would start one individual for each row."""
    if not columns:
        raise table.error("no column is named species, count, age or after a trait. Rename the columns.")
    for at in () if "count" in columns else table.columns:
        if at not in columns.values() and says_only(table.names[at], _COUNTS):
            raise table.error(
                "if this is the number of individuals, rename it 'count'. If not, remove it.", column=at
            )


def _in_frame(message: str, row: int, column: str) -> ModelError:
    return ModelError(f"start, row {row + 1}, column '{column}': {message}")


def _known_columns(model: Model) -> list[str]:
    attributes = [name for layout in layouts(model).values() for name in column_names(layout)]
    return ["species", "count", "replicate", "time", "age", *attributes]


def _checked(
    model: Model, given: pd.DataFrame, locate: Callable[[str, int, str], ModelError], seed: int | None = None
) -> Start:
    if "species" not in given and len(model.species) > 1:
        raise ModelError("start needs a column 'species', since the model has several.")
    table = pd.DataFrame(
        {"species": given.get("species", next(iter(model.species))), "count": 1}, given.index
    )
    spelt = {name: known_name(str(name).strip(), model.species) or name for name in table["species"].unique()}
    table["species"] = table["species"].map(spelt)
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
