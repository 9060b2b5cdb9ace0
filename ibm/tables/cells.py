"""Cells and rows, the same whatever kind of file they came from."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

Cell = str | float | datetime  # an empty cell is ""

_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "no data"}
_MISSING |= {"missing", "unknown", "?", ".", "..", "...", "…", "-", "--", "\\n"}
UNCALCULATED = (
    "is a formula that was never calculated. Open the workbook in a spreadsheet program, recalculate it, "
    "and save it, to store its value."
)
# Not NFKC, which would turn a footnote mark, as in 120¹, into a digit.
_PLAIN: dict[int, int | None] = {
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},
    **dict.fromkeys(map(ord, "−–—‐‑"), ord("-")),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad\x1a")),
}


class Row(NamedTuple):
    line: int  # as the user's editor or spreadsheet numbers it
    cells: tuple[Cell, ...]

    @property
    def filled(self) -> list[int]:
        return [index for index, cell in enumerate(self.cells) if cell != ""]

    @property
    def first(self) -> Cell:
        return next((cell for cell in self.cells if cell != ""), "")

    def cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""

    def holds(self, labels: Collection[str]) -> bool:
        """`labels` are in lower case."""
        return bool(labels) and any(plain(cell).lower() in labels for cell in self.cells)


class Unreadable(Exception):
    """A cell that cannot be read. Whoever catches this knows its file, line and column."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def make_row(line: int, values: Iterable[object]) -> Row:
    return Row(line, tuple(map(_tidy, values)))


def _tidy(value: object) -> Cell:
    if isinstance(value, str):
        text = value if value.isascii() else unicodedata.normalize("NFC", value)
        text = re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text  # a terminal's colours
        text = " ".join(text.translate(_PLAIN).split())
        # Spreadsheets keep a cell as text by writing '12 or ="12", and some programs quote with '.
        wrapped = text.startswith(("'", "=")) and re.fullmatch(r"=\"(.*)\"|'(.*?)'?", text)
        return (wrapped[1] or wrapped[2] or "") if wrapped else text
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    if isinstance(value, pd.Period):
        return value.start_time
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    return str(value)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.match(r"=[\w($'+-]", cell))


def plain(cell: Cell) -> str:
    """The cell as its author saw it."""
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def quoted(cell: Cell) -> str:
    return repr(plain(cell)[:60])
