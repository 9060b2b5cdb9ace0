"""Matches a table's columns to a model's names."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import get_close_matches

from ibm.tables.advice import listed
from ibm.tables.table import DataTable

_NEAR = 0.8  # 'id' is no slip for 'd', but 'widht' is one for 'width'


def known_name(name: str, known: Collection[str]) -> str | None:
    """Capitals, spaces and a unit in brackets do not matter, unless the model tells names apart by them."""
    if name in known:
        return name
    for loose in (_bare, lambda text: _bare(text).casefold()):
        if len(found := [each for each in set(known) if loose(each) == loose(name)]) == 1:
            return found[0]
    return None


def _bare(name: str) -> str:
    return re.sub(r"[ ._-]|[(\[].*[)\]]$", "", name)


def match_columns(table: DataTable, known: Sequence[str]) -> tuple[DataTable, dict[str, int]]:
    """The column of each name that has one, and the table with notes on the others."""
    if not any(table.names):
        raise table.error(
            f"there is no header. Add a first row that names the columns: {listed(dict.fromkeys(known))}."
        )
    columns: dict[str, int] = {}
    for at in sorted(table.columns, key=lambda at: table.names[at] not in known):
        if name := known_name(table.names[at], known):
            first = columns.setdefault(name, at)
            if first != at and (table.names[first] != name or table.names[at] == name):
                raise table.error(f"columns {first + 1} and {at + 1} both give '{name}'. Remove one.")
    absent = {name.casefold(): name for name in known if name not in columns}
    unused = [at for at in table.columns if at not in columns.values() and any(table.cells(at))]
    for at in unused:
        near = get_close_matches(table.names[at][:100].casefold(), absent, 1, _NEAR)
        if near and (table.holds_values(at) or near == ["species"]):
            raise table.error(
                f"this name is unknown. Did you mean '{absent[near[0]]}'? Rename the column, or remove it.",
                column=at,
            )
    notes = [
        f"Column {table.describe(at)} is read as '{name}'."
        for name, at in columns.items()
        if table.names[at].casefold() != name.casefold()
    ]
    unused = [at for at in unused if at or table.names[at]]  # R and pandas number their rows
    notes += [unused_note(table, unused)] * bool(unused)
    ordered = dict(sorted(columns.items(), key=lambda pair: pair[1]))
    return replace(table, notes=(*table.notes, *notes)), ordered


def unused_note(table: DataTable, columns: Sequence[int]) -> str:
    return f"Column{'s' * (len(columns) > 1)} not used: {listed(map(table.describe, columns))}."
