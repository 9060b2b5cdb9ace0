"""Tells values from words."""

from collections.abc import Sequence

from ibm.tables.cells import Cell, is_formula, is_missing
from ibm.tables.dates import looks_like_date
from ibm.tables.numbers import looks_numeric
from ibm.tables.periods import looks_like_period

SAMPLE = 300  # rows that decide what a column holds


def is_value(cell: Cell) -> bool:
    return looks_numeric(cell) or is_formula(cell) or looks_like_date(cell) or looks_like_period(cell)


def mostly_values(cells: Sequence[Cell]) -> bool:
    known = [cell for cell in cells if not is_missing(cell)][:SAMPLE]
    return bool(known) and 2 * sum(map(is_value, known)) >= len(known)
