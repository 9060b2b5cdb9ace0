"""The one place that reads users' tables: CSV, TSV and xlsx files as people save them, and data frames.

`read_table` finds the header and the data under it. `read_rows` gives the bare cells, for other layouts.
The other modules read a table's names, times and sites, in the same way for every kind of table.
"""

from ibm.tables.advice import FLAGS, KEYS, Spelling, listed
from ibm.tables.cells import UNCALCULATED, Cell, Row, is_formula, is_missing, make_row, plain, quoted
from ibm.tables.files import Sheet, read_rows
from ibm.tables.footers import is_summary, is_total
from ibm.tables.layout import is_comment
from ibm.tables.numbers import looks_numeric, parse_number
from ibm.tables.table import DataTable, TableFile, read_given, read_table
from ibm.tables.values import is_value

__all__ = [
    "FLAGS",
    "KEYS",
    "UNCALCULATED",
    "Cell",
    "DataTable",
    "Row",
    "Sheet",
    "Spelling",
    "TableFile",
    "is_comment",
    "is_formula",
    "is_missing",
    "is_summary",
    "is_total",
    "is_value",
    "listed",
    "looks_numeric",
    "make_row",
    "parse_number",
    "plain",
    "quoted",
    "read_given",
    "read_rows",
    "read_table",
]
