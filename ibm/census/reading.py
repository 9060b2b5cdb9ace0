"""Reads a census from a table, and says how it was read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ibm.census.across import COUNT_AT, ROW_AT, TIME_AT, as_long, headings_of
from ibm.census.census import CountSeries
from ibm.census.columns import choose_columns
from ibm.census.rows import CensusRows, counted_rows, usable_rows
from ibm.census.sites import ask_which, telling_columns
from ibm.errors import ModelError
from ibm.tables import DataTable, listed, looks_numeric, plain
from ibm.tables.chronology import starts_again
from ibm.tables.clocks import Clock, date_parts, read_clock
from ibm.tables.matching import unused_note
from ibm.tables.selection import Where, labels, select
from ibm.tables.wide import has_names_down, turned


@dataclass(frozen=True)
class CensusChoices:
    """The arguments of `fit_growth` that say what to take from the table."""

    time: str | int | None
    count: str | int | None
    where: Where | None
    pool: bool
    skip_zeros: bool
    unit: str | None
    dates: str | None


def read_census(table: DataTable, choices: CensusChoices) -> CountSeries:
    if len(table.rows) == 2 and len(table.names) > 2 and has_names_down(table):
        table = turned(table)
    headings, table = headings_of(table, choices.time), select(table, choices.where)
    times: tuple[int, ...] = (TIME_AT,)
    if headings:
        table, count = as_long(table, headings, choices.time, choices.count, choices.pool), COUNT_AT
    else:
        taken = [at for at in map(table.find, choices.where or ()) if len(labels(table, at)) < 2]
        times, count = choose_columns(table, choices.time, choices.count, choices.dates, taken)
    clock = _clock(table, times, choices)
    census = CensusRows(table, times, count, clock.times, table.numbers(count, counts=True, gaps=True))
    sites = [ROW_AT] if headings else _sites(census, choices.pool)
    kept, left_out = usable_rows(census, sites, choices.skip_zeros)
    moments = clock.times[[rows[0] for rows in kept]]
    notes = [*table.notes, *clock.notes, *_on_marks(census), *_on_unused(census, sites), *left_out]
    if clock.dated and choices.unit in (None, "year") and np.ptp(moments) < 1:
        notes.append("The dates span less than a year. For rates per day, give --unit day.")
    lines = sorted({table.rows[row].line for rows in kept for row in rows})
    time_name, unit = _time_and_unit(table, times[0], clock.dated, choices.unit)
    return CountSeries(
        times=moments,
        counts=np.array([census.counts[rows].sum() for rows in kept]),
        time_name=time_name,
        count_name=table.names[count] or "count",
        unit=unit,
        notes=tuple(notes),
        columns={
            "time": [] if headings else list(map(table.handle, times)),
            "count": [] if headings else [table.handle(count)],
        },
        lines=tuple(lines),
        origin=_origin(census, lines, across=bool(headings)),
    )


def _clock(table: DataTable, columns: tuple[int, ...], choices: CensusChoices) -> Clock:
    clock, column = read_clock(table, columns, choices.dates, choices.unit or "year"), columns[0]
    if choices.unit and not clock.dated:
        raise table.error("--unit is for dates, and these are numbers. Leave it out.", column=column)
    if choices.dates != "numbers" and starts_again(table.names[column], clock):
        raise table.error(
            "the times seem to start again, as in a new year or century. Write dates in full, or if the rows "
            "are merely out of order, give --dates numbers.",
            int(np.flatnonzero(clock.times == clock.known.min())[0]),
            column,
        )
    return clock


def _sites(census: CensusRows, pool: bool) -> list[int]:
    """The columns that tell apart the populations to pool."""
    rows, used = counted_rows(census), (*census.time_columns, census.count_column)
    table = census.table.only(rows)
    sites, cause = telling_columns(table, used, census.times[rows], census.counts[rows])
    if sites and not pool:
        try:
            can_pool = bool(usable_rows(census, sites, skip_zeros=True))
        except ModelError:
            can_pool = False
        raise ask_which(table, sites, cause, can_pool)
    return sites


def _on_marks(census: CensusRows) -> list[str]:
    """Says so if the other decimal mark would give another rate."""
    table, column, counts = census.table, census.count_column, census.counts
    marked = [
        at
        for at, cell in enumerate(table.cells(column))
        if isinstance(cell, str) and looks_numeric(cell) and re.search("[.,]", cell)
    ]
    for name, mark in () if table.decimal or not marked else (("comma", ","), ("point", ".")):
        with suppress(ModelError):
            other = replace(table, decimal=mark).numbers(column, gaps=True)
            if len(set(np.round(other[counts > 0] / counts[counts > 0], 6))) > 1:
                cell, read, rival = (plain(each[marked[0]]) for each in (table.cells(column), counts, other))
                return [f"'{cell}' is read as {read}. If it is {rival}, give --decimal {name}."]
    return []


def _on_unused(census: CensusRows, sites: Sequence[int]) -> list[str]:
    table, times = census.table, census.time_columns
    used = (*times, census.count_column, *sites)
    unused = [at for at in table.columns if at not in used and len(labels(table, at)) > 1]
    notes = [unused_note(table, unused)] * bool(unused)
    if len(times) == 1 and len(parts := date_parts(table, times[0])) > 1 and census.count_column not in parts:
        notes.append(
            f"For whole dates, give {table.spelling.option('time', ','.join(map(table.handle, parts)))}."
        )
    return notes


def _time_and_unit(table: DataTable, column: int, dated: bool, unit: str | None) -> tuple[str, str]:
    name = table.names[column] or "time"
    if dated:
        return ("year", "year") if unit in (None, "year") else (f"{unit}s since the first date", str(unit))
    if re.fullmatch("(year|month|week|day|hour|generation|step|century|decade)s?", name.lower()):
        return name, name.lower().removesuffix("s")
    return name, f"unit of column {table.describe(column)}"


def _origin(census: CensusRows, lines: list[int], across: bool) -> str:
    table = census.table
    runs = ([line for _, line in run] for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0]))
    rows = f"{table.row_word}{'s' * (len(lines) > 1)} " + listed(
        f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs
    )
    times = "the header" if across else f"column {' with '.join(map(table.describe, census.time_columns))}"
    counts = rows if across else f"column {table.describe(census.count_column)}, in {rows}"
    where = f", where {' and '.join(table.conditions)}" * bool(table.conditions)
    return f"Read from {table.label}: times from {times}, and counts from {counts}{where}."
