"""A table with named columns, which are read as numbers or dates on request."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibm.errors import ModelError, suggestion
from ibm.tables.cells import Cell, Row, Unreadable, is_missing, make_row, plain
from ibm.tables.dates import ORDERS, read_dates
from ibm.tables.files import read_rows
from ibm.tables.layout import header_and_data
from ibm.tables.numbers import read_numbers

_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}


@dataclass(frozen=True)
class DataTable:
    """Methods take a column by its name, or by its index from 0."""

    label: str
    names: tuple[str, ...]  # "" where a column has none
    rows: list[Row]
    separator: str = ""
    decimal: str | None = None

    def index(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        wanted = plain(make_row(0, [column]).cells[0])
        found = [index for index, name in enumerate(self.names) if name == wanted]
        found = found or [index for index, name in enumerate(self.names) if name.lower() == wanted.lower()]
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are named '{column}'. Rename all but one.")
        if not found:
            advice = suggestion(wanted, filter(None, self.names)) if any(self.names) else "Add a header row."
            raise self.error(f"there is no column '{column}'. {advice}")
        return found[0]

    def cells(self, column: str | int) -> list[Cell]:
        index = self.index(column)
        return [row.cell(index) for row in self.rows]

    def numbers(self, column: str | int, *, counts: bool = False, gaps: bool = False) -> NDArray[np.float64]:
        """With `gaps` a missing cell is NaN, and not an error. In `counts`, 1,234 is over a thousand."""
        cells = self.cells(column)
        with self._located(column):
            if not gaps and (empty := [index for index, cell in enumerate(cells) if is_missing(cell)]):
                raise Unreadable(empty[0], "the value is missing. Fill it in, or remove the row.")
            return np.array(read_numbers(cells, self.decimal, self.separator, counts), dtype=float)

    def dates(self, column: str | int, order: str | None = None) -> list[datetime | None]:
        if order not in (None, *ORDERS):
            raise ModelError(f"dates must be one of {', '.join(ORDERS)}, not {order!r:.60}.")
        with self._located(column):
            return read_dates(self.cells(column), order)

    def describe(self, column: int) -> str:
        return f"'{self.names[column]}'" if self.names[column] else str(column + 1)

    def error(self, message: str, row: int | None = None, column: str | int | None = None) -> ModelError:
        """`row` indexes `rows`."""
        place = [self.label]
        if row is not None:
            place.append(f"{'line' if self.separator else 'row'} {self.rows[row].line}")
        if column is not None:
            place.append(f"column {self.describe(self.index(column))}")
        return ModelError(f"{', '.join(place)}: {message}")

    @contextmanager
    def _located(self, column: str | int) -> Iterator[None]:
        try:
            yield
        except Unreadable as fault:
            raise self.error(str(fault), fault.index, column) from None


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DataTable:
    """The table of values in a file or a data frame, without its titles, blank rows, totals and notes."""
    if decimal not in _DECIMALS:
        raise ModelError(f"decimal must be 'point' or 'comma', not {decimal!r:.60}.")
    if isinstance(source, pd.DataFrame):
        rows = [make_row(line, row) for line, row in enumerate(source.itertuples(index=False, name=None), 1)]
        names = tuple(map(plain, make_row(0, source.columns).cells))
        return DataTable("the data frame", names, [row for row in rows if row.filled], "", _DECIMALS[decimal])
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected the path of a table or a data frame, not a {type(source).__name__}.")
    found = read_rows(source, sheet=sheet, encoding=encoding)
    header, rows = header_and_data(found)
    header = header or Row(0, ())
    width = max(max(row.filled, default=0) for row in [header, *rows]) + 1
    names = tuple(plain(header.cell(index)) for index in range(width))
    return DataTable(found.label, names, rows, found.separator, _DECIMALS[decimal])
