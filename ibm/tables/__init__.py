"""The one place that reads users' tables: CSV, TSV and xlsx files as people save them, and data frames.

`read_table` finds the header and the data under it. `read_rows` gives the bare cells, for other layouts.
"""

from ibm.tables.cells import Cell, Row, is_missing, make_row, plain, quoted
from ibm.tables.dates import looks_like_date
from ibm.tables.files import Sheet, read_rows
from ibm.tables.layout import is_comment, is_total, is_value
from ibm.tables.numbers import looks_numeric, parse_number
from ibm.tables.table import DataTable, read_table

__all__ = [
    "Cell",
    "DataTable",
    "Row",
    "Sheet",
    "is_comment",
    "is_missing",
    "is_total",
    "is_value",
    "looks_like_date",
    "looks_numeric",
    "make_row",
    "parse_number",
    "plain",
    "quoted",
    "read_rows",
    "read_table",
]
