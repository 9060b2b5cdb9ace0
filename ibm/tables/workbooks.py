"""Reads the sheet of an xlsx workbook that holds the table."""

import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl

from ibm.errors import ModelError, suggestion
from ibm.tables.advice import Spelling
from ibm.tables.cells import Row, is_formula, make_row
from ibm.tables.numbers import looks_numeric

UNPACKED_BYTES = 200_000_000
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# A script that cannot calculate stores 0 for each formula, and leaves one of these for the next program.
_LEFT_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false)""")


def read_workbook(content: bytes, label: str, sheet: str | None, spelling: Spelling) -> tuple[str, list[Row]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sheets = _sheets(content, archive, label, hidden_too=sheet is not None)
    except ModelError:
        raise
    except Exception as failure:  # openpyxl passes on whatever a damaged file makes its parsers raise
        reason = f"{type(failure).__name__}: {failure!s:.100}"
        raise ModelError(
            f"{label}: this is not a readable workbook ({reason}). Save it as CSV or xlsx."
        ) from None
    wanted = _only_table(sheets, label, spelling) if sheet is None else str(sheet)
    if not (found := [name for name in sheets if name.casefold() == wanted.casefold()]):
        raise ModelError(f"{label}: there is no sheet '{sheet}'. {suggestion(wanted, sheets)}")
    return f"{label}, sheet '{found[0]}'", sheets[found[0]]


def _only_table(sheets: dict[str, list[Row]], label: str, spelling: Spelling) -> str:
    """Passes over sheets of notes, but never chooses between two tables."""
    wide = [name for name, rows in sheets.items() if sum(len(row.filled) > 1 for row in rows) > 1]
    numeric = [
        name
        for name in wide
        if sum(any(looks_numeric(cell) or is_formula(cell) for cell in row.cells) for row in sheets[name]) > 1
    ]
    tables = numeric or wide or [name for name, rows in sheets.items() if rows]
    if not tables:
        raise ModelError(f"{label}: this is empty. Give a file that holds the table.")
    if len(tables) > 1:
        advice = spelling.advise("sheet", *tables[:3], otherwise="Save the one to read as a file of its own.")
        raise ModelError(f"{label}: several sheets hold a table ({', '.join(tables)}). {advice}")
    return tables[0]


def _sheets(content: bytes, archive: zipfile.ZipFile, label: str, hidden_too: bool) -> dict[str, list[Row]]:
    if sum(each.file_size for each in archive.infolist()) > UNPACKED_BYTES:
        raise ModelError(f"{label}: the workbook unpacks to more than the limit of {UNPACKED_BYTES:,} bytes.")
    names = archive.namelist()
    if any(name.lower().endswith(".csv") for name in names) and "[Content_Types].xml" not in names:
        raise ModelError(f"{label}: this is a zip archive. Unpack it, and give the CSV file of the data.")
    about = b"".join(archive.read(name) for name in names if name.endswith("workbook.xml"))
    content = _transitional(archive) if _STRICT.search(about) else content
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=each)
            for each in (True, False)
        )
        return {
            sheet.title: _rows(sheet, formulas[sheet.title], bool(_LEFT_TO_CALCULATE.search(about)))
            for sheet in values.worksheets
            if hidden_too or sheet.sheet_state == "visible"
        }


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Strict Open XML has the same cells under other namespaces, which openpyxl does not know."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(
                name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            )
    return content.getvalue()


def _rows(values: Any, formulas: Any, by_script: bool) -> list[Row]:
    """A formula that was never calculated stays as its text, so that it cannot pass for a gap or a zero."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a wrong size
    lines: list[list[Any]] = []
    zeros: list[tuple[int, int, str]] = []
    calculated = set()  # columns: a script may have stored true values, and 0 among them
    for line, (stored, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True)):
        lines.append([cell.value for cell in stored])
        for column, (cell, formula) in enumerate(zip(stored, typed, strict=True)):
            if formula.data_type == "f":
                text = getattr(formula.value, "text", formula.value)
                text = text if isinstance(text, str) and is_formula(text) else "=(a formula)"
                if cell.value is None and cell.data_type == "n":
                    lines[line][column] = text
                elif by_script and cell.value == 0:
                    zeros.append((line, column, text))
                else:
                    calculated.add(column)
    for line, column, text in zeros:
        if column not in calculated:
            lines[line][column] = text
    return [row for line, cells in enumerate(lines, 1) if (row := make_row(line, cells)).filled]
