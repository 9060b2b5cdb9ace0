"""Turns a wide table, with a row for each series, into a long one."""

from dataclasses import replace
from itertools import zip_longest

from ibm.tables.cells import UNCALCULATED, Row, is_formula, plain
from ibm.tables.headings import time_headings
from ibm.tables.names import TIME, says_only
from ibm.tables.table import DataTable
from ibm.tables.values import is_value


def times_across(table: DataTable) -> dict[int, str]:
    """The time that heads each column. Empty if the times run down the page."""
    stems = time_headings(table.names)
    headed = {at for headings in stems.values() for at in headings}
    clocks = [at for at in table.columns if at not in headed and says_only(table.names[at], TIME)]
    if not stems or any(map(table.holds_values, clocks)):
        return {}
    if "" not in stems and len(stems) > 1:
        sets = ", ".join(table.names[min(headings)] for headings in stems.values())
        raise table.error(f"several sets of columns are headed by times ({sets}). Keep one set.")
    if formulas := [at for at, name in enumerate(table.names) if is_formula(name)]:
        raise table.error(f"the header {UNCALCULATED}", column=formulas[0])
    return stems.get("") or next(iter(stems.values()))


def time_name(table: DataTable, headings: dict[int, str]) -> str:
    """What the times in the header are called, or else what they look like."""
    first = min(headings)
    stem = table.names[first].partition(headings[first])[0].rstrip(" ._")
    named = [name for name in (stem, *table.names[:first]) if says_only(name, TIME)]
    return named[0] if named else "year" if all(len(each) == 4 for each in headings.values()) else "time"


def turned(table: DataTable) -> DataTable:
    """Rows become columns, named by their first cells."""
    lines = [row.cells for row in table.rows]
    if headings := times_across(table):
        lines = [(row.cell(0) if 0 not in headings else "", *map(row.cell, headings)) for row in table.rows]
        lines.insert(0, (time_name(table, headings), *headings.values()))
    names, *columns = zip_longest(*lines, fillvalue="")
    rows = [Row(number, cells) for number, cells in enumerate(columns, 2)]
    return replace(table, label=f"{table.label} (turned)", names=tuple(map(plain, names)), rows=rows)


def has_names_down(table: DataTable) -> bool:
    """Whether there is no header, and each row starts with a name of its own."""
    names = [row.cell(0) for row in table.rows]
    return not any(table.names) and len(set(names)) == len(names) and not any(map(is_value, names))
