"""A result that is a set of tables with their provenance, and so can be saved and opened again."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import pyarrow as pa

from ibm.model import Model
from ibm.result import Result, jsonable
from ibm.simulation.results.provenance import Provenance

if TYPE_CHECKING:
    from ibm.simulation.results.storage import StoredTable

CHUNK_ROWS = 250_000


class Tabled(Result):
    """A table becomes a data frame when it is first read, so a large stored result opens at once."""

    _fixed: ClassVar[tuple[str, ...]]  # the reported attributes that are not tables

    def __init__(
        self,
        model: Model | Mapping[str, Any],
        provenance: Provenance,
        tables: Mapping[str, pa.Table | StoredTable],
    ) -> None:
        self._model, self._tables = model, dict(tables)
        self.provenance = provenance

    @cached_property
    def model(self) -> Model:
        return self._model if isinstance(self._model, Model) else Model.from_dict(self._model)

    @property
    def seed(self) -> int:
        return int(self.provenance["arguments"]["seed"])

    @cached_property
    def table(self) -> pd.DataFrame:
        return self._frame("table")

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False, csv: bool = False) -> None:
        """Writes Parquet tables and their provenance, which `ibm.read_results` opens."""
        from ibm.simulation.results.folders import Folder

        document = self._model.document if isinstance(self._model, Model) else self._model
        with Folder(folder, overwrite=overwrite) as target:
            target.publish(document, self.provenance, {name: self._pieces(name) for name in self._tables})
        if csv:
            self._write_csv(folder)

    def to_dict(self) -> dict[str, Any]:
        tables = [name for name in self._tables if hasattr(type(self), name)]
        return {name: jsonable(getattr(self, name)) for name in (*self._fixed, *tables)}

    def _frame(self, name: str, argument: str = "") -> pd.DataFrame:
        if name not in self._tables:
            advice = (
                f"Ask for it with {argument}." if self.provenance["complete"] else "Finish the run first."
            )
            raise AttributeError(f"this result has no .{name}. {advice}")
        return pa.concat_tables(self._pieces(name)).to_pandas()  # type: ignore[no-any-return]

    def _pieces(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """A table in pieces that fit in memory; at least one."""
        table = self._tables[name]
        if isinstance(table, pa.Table):
            for first in range(0, max(len(table), 1), CHUNK_ROWS):
                yield table.select(columns or table.column_names).slice(first, CHUNK_ROWS)
        else:
            yield from table.pieces(columns)

    def _write_csv(self, folder: str | os.PathLike[str]) -> None:
        from ibm.simulation.results.folders import write_csv

        for name in self._tables:
            write_csv(folder, name, self._pieces(name))
