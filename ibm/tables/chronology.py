"""Puts the rows of a table in order of time, where a column tells it."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ibm.errors import ModelError
from ibm.tables.cells import Row, is_missing, plain, quoted
from ibm.tables.clocks import Clock, date_parts, read_clock
from ibm.tables.dates import MONTHS, ORDERS
from ibm.tables.names import TIME, counts_back, says_only, words
from ibm.tables.selection import groups, is_place, labels, which_rows
from ibm.tables.table import DataTable
from ibm.tables.values import is_value

# Where each clock may start again. Years do so when they have two digits.
_CYCLES = {"year": (100,), "month": (12,), "week": (53,), "day": (31, 366), "hour": (24,)}
_FOOTNOTE_MARK = re.compile(r"(?<=\d) ?([*†‡?¹²³a-z]|\*\*|\(.*\))$")
_AS_THEY_STAND = "To take the rows as they stand, give time = false."


def starts_again(name: str, clock: Clock) -> bool:
    """Whether times such as the months 11, 12, 1, 2 run on into the next cycle."""
    times = clock.known
    cycles = [each for word in words(name) for each in _CYCLES.get(word, ()) if np.all(times <= each)]
    falls = np.flatnonzero(np.diff(times) < 0)
    if clock.dated or not cycles or len(times) < 3 or len(falls) != 1:
        return False
    return bool(times[falls[0] + 1] + min(cycles) - times[falls[0]] < times[0] - times[-1])


def in_time_order(
    table: DataTable, time: str | None, reading: str | None, data: Collection[int]
) -> DataTable:
    """For a model file, whose keys the advice names. The columns `data` are not taken for clocks."""
    clocks = _best_clocks(table, time, reading, data)
    for columns, clock in clocks.items():
        if not clock.distinct:
            _require_one_place(table, columns)
    if rising := [columns for columns, clock in clocks.items() if np.all(np.diff(clock.known) >= 0)]:
        return _with_gaps_noted(table, rising[0], clocks[rising[0]])
    sure = {
        columns: clock
        for columns, clock in clocks.items()
        if time or _is_surely_time(table.names[columns[0]], clock)
    }
    if not sure:
        notes = [
            f"Column {table.describe(at)} is not in order, and the rows are taken as they stand. "
            f"To sort them by it, give {table.spelling.option('time', table.handle(at))}."
            for (at, *_), clock in clocks.items()
            if clock.distinct and not starts_again(table.names[at], clock)
        ]
        return replace(table, notes=(*table.notes, *notes))
    usable = {
        at: clock for at, clock in sure.items() if clock.distinct and len(clock.known) == len(table.rows)
    }
    if not usable:
        raise table.error(
            "the times are out of order, and some are repeated or missing. Sort the rows, or pick some with "
            f"where. {_AS_THEY_STAND}",
            column=next(iter(sure))[0],
        )
    if len({tuple(np.argsort(clock.times)) for clock in usable.values()}) > 1:
        choices = table.spelling.option("time", *(",".join(map(table.handle, at)) for at in usable))
        raise table.error(f"its columns of times put the rows in different orders. Give {choices}.")
    columns, clock = next(iter(usable.items()))
    note = f"The rows are put in order of {' and '.join(map(table.describe, columns))}. {_AS_THEY_STAND}"
    table = replace(table.only(np.argsort(clock.times).tolist()), notes=(*table.notes, note))
    return _with_gaps_noted(table, columns, replace(clock, times=np.sort(clock.times)))


def _best_clocks(
    table: DataTable, time: str | None, reading: str | None, data: Collection[int]
) -> dict[tuple[int, ...], Clock]:
    """A calendar outranks a count of days, which may be a measurement; and a name for time outranks none."""
    clocks, ranks = {}, {}
    for columns in [table.find_all(time)] if time else _clock_columns(table, data):
        name = table.names[columns[0]]
        named = says_only(name, TIME)
        if time or columns[0] == 0 or (named and not name.lower().endswith("s")):
            _require_time_in_each_row(table, columns[0])
        clock = _clock(table, columns, reading, required=bool(time))
        if clock and len(set(clock.known)) > 1:
            clocks[columns], ranks[columns] = clock, (clock.of_calendar, named, clock.distinct)
    return {columns: clock for columns, clock in clocks.items() if ranks[columns] == max(ranks.values())}


def _clock_columns(table: DataTable, data: Collection[int]) -> list[tuple[int, ...]]:
    found = []
    for at, name in enumerate(table.names):
        if says_only(name, TIME) or (counts_back(name) and words(name) & TIME):
            if at not in data or words(name) & {"year", "date"}:
                found.append(date_parts(table, at))
        elif at not in data and len(table.rows) > 2 and table.holds_values(at):
            clock = _clock(table, (at,), None, required=False, ask=False)
            if clock and (clock.dated or (clock.of_calendar and (clock.even or words(name) & TIME))):
                found.append(date_parts(table, at))
    parts = {at for columns in found for at in columns[1:]}
    return [columns for columns in found if columns[0] not in parts]


def _clock(
    table: DataTable, columns: tuple[int, ...], reading: str | None, *, required: bool, ask: bool = True
) -> Clock | None:
    """Dates that can be read in two ways need no question, unless the two would sort the rows differently."""
    texts = [[_FOOTNOTE_MARK.sub("", plain(row.cell(at))) for at in columns] for row in table.rows]
    if len(columns) == 1 and all(text.lower() in MONTHS for (text,) in texts):
        texts = [[str(MONTHS[text.lower()])] for (text,) in texts]
    rows = [Row(row.line, tuple(each)) for row, each in zip(table.rows, texts, strict=True)]
    bare = replace(table, names=tuple(table.names[at] for at in columns), rows=rows)
    try:
        return read_clock(bare, range(len(columns)), reading)
    except ModelError as failure:
        clocks = []
        for order in () if reading else ORDERS:
            with suppress(ModelError):
                clocks.append(read_clock(bare, range(len(columns)), order))
        if rising := [clock for clock in clocks if np.all(np.diff(clock.known) >= 0)]:
            return rising[0]
        falling = [clock for clock in clocks if clock.ordered]
        if falling or len({tuple(np.argsort(clock.times)) for clock in clocks}) == 1:
            return (falling or clocks)[0]
        if required or (clocks and ask):
            raise failure
    # Text that is no time at all is in the way only if it hides the order of the years.
    return _clock(table, columns[:1], reading, required=False, ask=ask) if len(columns) > 1 else None


def _require_time_in_each_row(table: DataTable, column: int) -> None:
    """A row without one is likely a summary, under a label that is not known here."""
    cells = table.cells(column)
    timed = [is_value(cell) or is_value(_FOOTNOTE_MARK.sub("", plain(cell))) for cell in cells]
    if 2 * sum(timed) < len(cells) or sum(timed) < 2:
        return
    for row, cell in enumerate(cells):
        if not timed[row] and (not is_missing(cell) or (all(timed[:row]) and not any(timed[row:]))):
            fault = "this row has no time" if is_missing(cell) else f"{quoted(cell)} is not a time"
            fix = "If the row is a summary, remove it. If it is data, correct it, or give time = false."
            raise table.error(f"{fault}. {fix}", row, column)


def _require_one_place(table: DataTable, times: tuple[int, ...]) -> None:
    places = [at for at in table.columns if is_place(table, at) and len(labels(table, at)) > 1]
    if places and len(groups(table, [*times, *places])) > len(groups(table, times)):
        raise table.error(f"this holds several series. {which_rows(table, places, 0)}. {_AS_THEY_STAND}")


def _is_surely_time(name: str, clock: Clock) -> bool:
    """T may be a temperature, and hours those of sunshine. Months may come round again."""
    if clock.of_calendar or counts_back(name):
        return True
    if not clock.distinct or starts_again(name, clock) or name == "T":
        return False
    rotated = np.sum(np.diff(clock.known) < 0) == 1 and clock.known[-1] < clock.known[0]
    if rotated and len(clock.known) > 2 and words(name) & {"month", "week", "day", "hour"}:
        return False
    return clock.even or (clock.ordered and not name.lower().endswith("s"))


def _with_gaps_noted(table: DataTable, columns: tuple[int, ...], clock: Clock) -> DataTable:
    steps = np.diff(clock.times)
    if not clock.distinct or not len(steps) or not (gaps := steps > 1.5 * np.min(steps)).any():
        return table
    before, after = (quoted(table.rows[int(gaps.argmax()) + each].cell(columns[0])) for each in (0, 1))
    note = f"The times are uneven, as from {before} to {after}, but each row is taken as one step."
    return replace(table, notes=(*table.notes, note))
