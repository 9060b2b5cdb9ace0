"""Picks the rows of one site or species from a table that holds several."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ibm.errors import ModelError, suggestion
from ibm.tables.advice import listed
from ibm.tables.cells import Row, is_missing, make_row, plain
from ibm.tables.names import names_place
from ibm.tables.numbers import parse_number
from ibm.tables.table import DataTable

Where = Mapping[Any, Any]  # a value, or a list of them, for each column


def select(table: DataTable, where: Where | None) -> DataTable:
    table = _filled_down(table)
    for name, given in (where or {}).items():
        column = table.find(name)
        values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        texts = table.texts(column)
        wanted = {text for value in values for text in _spellings(table, column, set(texts), value)}
        if not wanted:
            raise ModelError(f"where has no values for {name!r:.60}. Give at least one.")
        said = f"{table.handle(column)} is {' or '.join(map(repr, sorted(wanted)))}"
        table = replace(
            table.only(row for row, text in enumerate(texts) if text in wanted),
            conditions=(*table.conditions, said),
        )
    return table


def _key(label: str) -> str:
    return label.casefold().rstrip(".,;")


def _spellings(table: DataTable, column: int, texts: set[str], value: object) -> set[str]:
    """North is north, and 7 is 7.0."""
    wanted = plain(make_row(0, [value]).cells[0])
    found = {text for text in texts if _key(text) == _key(wanted)}
    if not found and (number := parse_number(wanted, ".")) is not None:
        found = {text for text in texts if parse_number(text, ".") == number}
    if not found:
        among = f" where {' and '.join(table.conditions)}" * bool(table.conditions)
        known = sorted(texts - {""})
        advice = f"Choose from: {listed(known)}." if 0 < len(known) <= 10 else suggestion(wanted, known)
        raise table.error(f"no row{among} has {wanted!r:.60}. {advice}", column=column)
    return found


def _filled_down(table: DataTable) -> DataTable:
    """Merged cells, and many people, name a site in the first of its rows alone."""
    for column in table.columns:
        if not is_place(table, column) or not table.rows or table.rows[0].cell(column) == "":
            continue
        names = [cell for cell in table.cells(column) if cell != ""]
        if len(set(names)) == len(names) <= len(table.rows) / 2:
            rows, name = [], names[0]
            for row in table.rows:
                name = row.cell(column) if row.cell(column) != "" else name
                rows.append(
                    Row(row.line, tuple(name if at == column else row.cell(at) for at in table.columns))
                )
            note = f"An empty cell in column {table.describe(column)} is read as the name above it."
            table = replace(table, rows=rows, notes=(*table.notes, note))
    return table


def is_place(table: DataTable, column: int) -> bool:
    name = table.names[column]
    maybe = names_place(name, numbered=False) or names_place(name, numbered=True)
    return maybe and names_place(name, numbered=table.holds_values(column))


def groups(table: DataTable, columns: Sequence[int]) -> list[list[int]]:
    """The rows that agree in these columns, in order of appearance."""
    found: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for at, row in enumerate(table.rows):
        found[tuple(_key(plain(row.cell(column))) for column in columns)].append(at)
    return list(found.values())


def labels(table: DataTable, column: int) -> list[str]:
    """Each value that the column holds, once."""
    cells = (table.rows[rows[0]].cell(column) for rows in groups(table, [column]))
    return [plain(cell) for cell in cells if not is_missing(cell)]


def which_rows(table: DataTable, columns: Sequence[int], example: int) -> str:
    """Lists the choices, and says how to pick the group of the row `example`."""
    wanted = {table.handle(column): plain(table.rows[example].cell(column)) for column in columns}
    choices = listed(f"{each!r:.60}" for each in labels(table, columns[0]))
    return (
        f"Column {table.describe(columns[0])} has {choices}. Choose one, as in {table.spelling.where(wanted)}"
    )
