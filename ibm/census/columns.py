"""Tells which column of a census holds the times, and which the counts."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from ibm.errors import ModelError
from ibm.tables import DataTable, Row, is_missing, is_value, plain

_TIME = {"t", "time", "date", "datetime", "timestamp", "year", "yr", "month", "week", "day", "hour", "step"}
_TIME |= {"generation", "century", "decade", "jahr", "datum", "année", "annee", "año", "ano", "anno", "fecha"}
_SURELY_COUNT = {"count", "population", "pop", "abundance", "density", "anzahl", "effectif", "población"}
_COUNT = _SURELY_COUNT | {"n", "nt", "size", "number", "individual", "total", "estimate"}
_FILLER = {"of", "the", "estimated", "census", "survey", "elapsed", "observed"}
_ROW_NUMBER = re.compile(r"(|#|id|no\.?|nr\.?|row|index|unnamed: 0)", re.IGNORECASE)

TimeReader = Callable[[int], NDArray[np.float64]]


def with_times_down(table: DataTable) -> DataTable:
    """Turns a census that runs across the page, with its times in the header."""
    if len(table.names) < 3 or is_value(table.names[0]) or not all(map(is_value, table.names[1:])):
        if any(table.names) or len(table.rows) != 2 or len(table.names) < 3:
            return table
        if any(is_value(row.cells[0]) for row in table.rows):
            return table
    lines = [table.names] * any(table.names) + [row.cells for row in table.rows]
    names, *columns = zip_longest(*lines, fillvalue="")
    rows = [Row(number, cells) for number, cells in enumerate(columns, 2)]
    return replace(table, label=f"{table.label} (turned)", names=tuple(map(plain, names)), rows=rows)


def choose_columns(
    table: DataTable, time: str | int | None, count: str | int | None, read_times: TimeReader
) -> tuple[int, int]:
    time_at, count_at = _given(table, time), _given(table, count)
    if time_at is not None and time_at == count_at:
        raise table.error("--time and --count name the same column. Choose two.")
    free = [index for index in range(len(table.names)) if index not in (time_at, count_at)]
    valued = [index for index in free if _holds_values(table, index)]
    if len(valued) > (time_at is None) + (count_at is None):
        valued = [index for index in valued if not _ROW_NUMBER.fullmatch(table.names[index])] or valued
        valued = valued if any(table.names) else [i for i in free if _holds_values(table, i)]
    # A well-named column counts even if it cannot be read, so that its fault is the one reported.
    named_counts = _named(table, free, _COUNT) or [i for i in valued if _words(table, i) & _SURELY_COUNT]
    if time_at is None:
        unread = [index for index in _named(table, free, _TIME) if index not in valued]
        others = [index for index in valued if index not in named_counts or count_at is not None]
        time_at = _time_column(table, others, unread, read_times, count_at is None and not named_counts)
    if count_at is None:
        choices = [index for index in named_counts or valued if index != time_at]
        choices = [index for index in choices if not _named(table, [index], _TIME)]
        if len(choices) != 1:
            raise _unclear(table, choices, "count")
        count_at = choices[0]
    return time_at, count_at


def _given(table: DataTable, column: str | int | None) -> int | None:
    if column is None:
        return None
    if str(column) in table.names or not str(column).isdecimal():
        return table.index(str(column))
    if not 1 <= int(column) <= len(table.names):
        raise table.error(f"there is no column {column}. They are numbered from 1 to {len(table.names)}.")
    return int(column) - 1


def _holds_values(table: DataTable, index: int) -> bool:
    cells = [cell for cell in table.cells(index)[:300] if not is_missing(cell)]
    return bool(cells) and 2 * sum(map(is_value, cells)) >= len(cells)


def _words(table: DataTable, index: int) -> set[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", table.names[index])).lower()
    return {word.removesuffix("s") for word in re.findall(r"[^\W_]+", name) if word not in _FILLER}


def _named(table: DataTable, columns: list[int], vocabulary: set[str]) -> list[int]:
    return [index for index in columns if set() < _words(table, index) <= vocabulary]


def _time_column(
    table: DataTable, columns: list[int], unread: list[int], read: TimeReader, with_count: bool
) -> int:
    times = {}
    for index in columns:
        try:
            values = read(index)
        except ModelError:
            continue  # it is read again, and its fault reported, if it is chosen
        times[index] = values[~np.isnan(values)]
    ordered = [
        index for index, each in times.items() if len(set(np.sign(np.diff(each)))) == 1 and np.ptp(each)
    ]
    named = _named(table, columns, _TIME)
    named += [index for index in ordered if index not in named and _words(table, index) & _TIME]
    if rivals := [index for index in named if index in ordered or index not in times] or named:
        spans = {float(f"{np.ptp(times[i]):.9g}") if i in ordered else -i for i in rivals}
        if len(spans) > 1:
            raise _unclear(table, rivals, "time")
        return rivals[0]
    if unread:
        return unread[0]
    if len(columns) == 1 and not with_count:
        return columns[0]
    if len(columns) == 2 and with_count and (columns[0] in ordered or columns[0] not in times):
        # Times come first by custom, unless the second column looks more like them.
        even = [index for index in ordered if np.allclose(np.diff(times[index], 2), 0)]
        years = [index for index in ordered if all(1800 <= each <= 2100 for each in times[index])]
        if columns[0] in even + years or columns[1] not in even + years:
            return columns[0]
    raise _unclear(table, columns, "time")


def _unclear(table: DataTable, columns: list[int], role: str) -> ModelError:
    if len(columns) < 2:
        return table.error(
            f"no column of {role}s was found. A census needs a column of times and one of counts: "
            "name them with --time and --count."
        )
    listed = ", ".join(map(table.describe, columns[:10]))
    return table.error(f"any of the columns {listed} may hold the {role}s. Choose one with --{role}.")
