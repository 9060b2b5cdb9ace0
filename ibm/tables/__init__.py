"""The one place that reads users' tables: CSV, TSV and xlsx files as people save them, and data frames.

`read_table` finds the header and the data under it. `read_rows` gives the bare cells, for other layouts.
"""

from ibm.tables.cells import Cell, Row, is_missing, plain
from ibm.tables.files import read_rows
from ibm.tables.table import Table, read_table

__all__ = ["Cell", "Row", "Table", "is_missing", "plain", "read_rows", "read_table"]
