"""A table with named columns, which are read as numbers or dates on request."""

import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibm.errors import ModelError, suggestion
from ibm.tables.advice import FLAGS, NO_OPTIONS, Spelling, listed
from ibm.tables.cells import (
    UNCALCULATED,
    Cell,
    Row,
    Unreadable,
    is_formula,
    is_missing,
    make_row,
    plain,
    quoted,
)
from ibm.tables.dates import ORDERS, read_dates
from ibm.tables.files import read_rows
from ibm.tables.layout import header_and_data
from ibm.tables.numbers import decimal_mark, read_numbers
from ibm.tables.values import SAMPLE, is_value, mostly_values

_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}


@dataclass(frozen=True)
class DataTable:
    """Methods take a column by its name, or by its index from 0."""

    label: str
    names: tuple[str, ...]  # "" where a column has none
    rows: list[Row]
    separator: str = ""
    decimal: str | None = None
    spelling: Spelling = FLAGS
    notes: tuple[str, ...] = ()  # on what was left out or taken for granted
    conditions: tuple[str, ...] = ()  # that these rows were picked by

    @property
    def columns(self) -> range:
        return range(len(self.names))

    @property
    def row_word(self) -> str:
        return "line" if self.separator else "row"

    def only(self, rows: Iterable[int]) -> Self:
        return replace(self, rows=[self.rows[row] for row in rows])

    def find(self, given: object) -> int:
        """The column that a user means, by its name or by its number from 1."""
        text = str(given)
        if text in self.names or not text.isdecimal():
            return self.index(text, "Give the number of one, or rename the others.")
        if len(text) > 9 or not 1 <= int(text) <= len(self.names):
            raise self.error(f"there is no column {text:.60}. They are numbered from 1 to {len(self.names)}.")
        return int(text) - 1

    def find_all(self, given: object) -> tuple[int, ...]:
        """One column, or several as in "year,month"."""
        whole = str(given).lower() in map(str.lower, self.names)
        return tuple(self.find(each.strip()) for each in ([str(given)] if whole else str(given).split(",")))

    def handle(self, column: int) -> str:
        """What `find` takes for this column."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 and "=" not in name else str(column + 1)

    def index(self, column: str | int, if_several: str = "Rename all but one.") -> int:
        if isinstance(column, int):
            return column
        wanted = plain(make_row(0, [column]).cells[0])
        found = [index for index, name in enumerate(self.names) if name == wanted]
        found = found or [index for index, name in enumerate(self.names) if name.lower() == wanted.lower()]
        if len(found) > 1:
            numbers = listed(str(index + 1) for index in found)
            raise self.error(f"{len(found)} columns are named '{column}': {numbers}. {if_several}")
        if not found:
            advice = suggestion(wanted, filter(None, self.names)) if any(self.names) else "Add a header row."
            raise self.error(f"there is no column '{column}'. {advice}")
        return found[0]

    def cells(self, column: str | int) -> list[Cell]:
        index = self.index(column)
        return [row.cell(index) for row in self.rows]

    def texts(self, column: str | int) -> list[str]:
        cells = self.cells(column)
        for row, cell in enumerate(cells):
            if is_formula(cell):
                raise self.error(f"{quoted(cell)} {UNCALCULATED}", row, column)
        return list(map(plain, cells))

    def holds_values(self, column: int) -> bool:
        return mostly_values(self.cells(column))

    def numbers(self, column: str | int, *, counts: bool = False, gaps: bool = False) -> NDArray[np.float64]:
        """With `gaps` a missing cell is NaN, and not an error. In `counts`, 1,234 is over a thousand."""
        cells = self.cells(column)
        with self._located(column):
            if not gaps and (empty := [index for index, cell in enumerate(cells) if is_missing(cell)]):
                raise Unreadable(empty[0], "the value is missing. Fill it in, or remove the row.")
            others = (cell for row in self.rows[:SAMPLE] for cell in row.cells)
            mark = self.decimal or decimal_mark(cells, others, self.separator, counts, self.spelling)
            return np.array(read_numbers(cells, mark), dtype=float)

    def dates(self, column: str | int, order: str | None = None) -> list[datetime | None]:
        if order not in (None, *ORDERS):
            raise ModelError(f"dates must be one of {', '.join(ORDERS)}, not {order!r:.60}.")
        with self._located(column):
            return read_dates(self.cells(column), order, self.spelling)

    def describe(self, column: int) -> str:
        name, handle = self.names[column], self.handle(column)
        return f"'{name:.60}'" if name == handle else f"{handle} ('{name:.60}')" if name else handle

    def warn(self) -> None:
        """Shows the notes, for a reader that has no result to put them in."""
        for note in self.notes:
            # No line of code is the cause, so none is named.
            warnings.warn_explicit(f"{self.label}: {note}", UserWarning, "ibm", 0)

    def error(self, message: str, row: int | None = None, column: str | int | None = None) -> ModelError:
        """`row` indexes `rows`."""
        place = [self.label]
        if row is not None:
            place.append(f"{self.row_word} {self.rows[row].line}")
        if column is not None:
            place.append(f"column {self.describe(self.index(column))}")
        return ModelError(f"{', '.join(place)}: {message}")

    @contextmanager
    def _located(self, column: str | int) -> Iterator[None]:
        try:
            yield
        except Unreadable as fault:
            raise self.error(str(fault), fault.index, column) from None


@dataclass(frozen=True)
class TableFile(os.PathLike[str]):
    """A path with the options to read it by, which passes wherever a path does."""

    path: str
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    spelling: Spelling = FLAGS

    def __fspath__(self) -> str:
        return self.path


def read_given(source: str | os.PathLike[str] | pd.DataFrame, labels: Collection[str] = ()) -> DataTable:
    """For a function that takes a table, and no options for reading it."""
    if not isinstance(source, TableFile):
        return read_table(source, spelling=NO_OPTIONS, labels=labels)
    sheet, decimal, encoding = source.sheet, source.decimal, source.encoding
    return read_table(
        source, sheet=sheet, decimal=decimal, encoding=encoding, spelling=source.spelling, labels=labels
    )


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    spelling: Spelling = FLAGS,
    labels: Collection[str] = (),
) -> DataTable:
    """The table of values in a file or a data frame, without its titles, blank rows, totals and notes.

    A row that holds one of `labels` is data, even if it reads like a note or a total.
    """
    if decimal not in list(_DECIMALS):
        raise ModelError(f"decimal must be 'point' or 'comma', not {decimal!r:.60}.")
    if isinstance(source, pd.DataFrame):
        rows = [make_row(line, row) for line, row in enumerate(source.itertuples(index=False, name=None), 1)]
        names = tuple(map(plain, make_row(0, source.columns).cells))
        return DataTable(
            "the data frame", names, [row for row in rows if row.filled], "", _DECIMALS[decimal], spelling
        )
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected the path of a table or a data frame, not a {type(source).__name__}.")
    found = read_rows(source, sheet, encoding, spelling)
    header, rows, footers = header_and_data(found, {label.lower() for label in labels})
    header = header or Row(0, ())
    width = max(max(row.filled, default=0) for row in [header, *rows]) + 1
    names = tuple(plain(header.cell(index)) for index in range(width))
    table = DataTable(found.label, names, rows, found.separator, _DECIMALS[decimal], spelling)
    summaries = [
        f"{table.row_word} {row.line} ({quoted(row.first)})"
        for row in footers
        if any(map(is_value, row.cells))
    ]
    return replace(table, notes=(f"Left out as a footer: {listed(summaries)}.",) * bool(summaries))
