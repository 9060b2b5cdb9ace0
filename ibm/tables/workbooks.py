"""Reads the sheet of an xlsx workbook that holds the table."""

import io
import warnings
import zipfile
from typing import Any

import openpyxl

from ibm.errors import ModelError, suggestion
from ibm.tables.cells import Row, make_row
from ibm.tables.numbers import looks_numeric

UNPACKED_BYTES = 200_000_000


def read_workbook(content: bytes, label: str, sheet: str | None) -> tuple[str, list[Row]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(each.file_size for each in archive.infolist())
        sheets = _sheets(content, sheet is not None) if size <= UNPACKED_BYTES else None
    except Exception as failure:  # openpyxl passes on whatever a damaged file makes its parsers raise
        reason = f"{type(failure).__name__}: {failure!s:.100}"
        raise ModelError(
            f"{label}: this is not a readable workbook ({reason}). Save it as CSV or xlsx."
        ) from None
    if sheets is None:
        raise ModelError(f"{label}: the workbook unpacks to more than the limit of {UNPACKED_BYTES:,} bytes.")
    if sheet is None:
        sheet = _only_table(sheets, label)
    elif sheet not in sheets:
        raise ModelError(f"{label}: there is no sheet '{sheet}'. {suggestion(str(sheet), sheets)}")
    return f"{label}, sheet '{sheet}'", sheets[sheet]


def _only_table(sheets: dict[str, list[Row]], label: str) -> str:
    """Passes over sheets of notes, but never chooses between two tables."""
    wide = [name for name, rows in sheets.items() if sum(len(row.filled) > 1 for row in rows) > 1]
    numeric = [name for name in wide if sum(any(map(looks_numeric, row.cells)) for row in sheets[name]) > 1]
    tables = numeric or wide or [name for name, rows in sheets.items() if rows]
    if not tables:
        raise ModelError(f"{label}: this is empty. Give a file that holds the table.")
    if len(tables) > 1:
        raise ModelError(
            f"{label}: several sheets hold a table ({', '.join(tables)}). Choose one with --sheet."
        )
    return tables[0]


def _sheets(content: bytes, hidden_too: bool) -> dict[str, list[Row]]:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=each)
            for each in (True, False)
        )
        return {
            sheet.title: _rows(sheet, formulas[sheet.title])
            for sheet in values.worksheets
            if hidden_too or sheet.sheet_state == "visible"
        }


def _rows(values: Any, formulas: Any) -> list[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a wrong size
    rows = []
    for line, (stored, typed) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        # A formula that was never calculated stays as its text, so that it cannot pass for an empty cell.
        cells = (
            text if cell.value is None and cell.data_type == "n" else cell.value
            for cell, text in zip(stored, typed, strict=True)
        )
        if (row := make_row(line, cells)).filled:
            rows.append(row)
    return rows
