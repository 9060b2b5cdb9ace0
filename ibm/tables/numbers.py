"""Reads a column of numbers, whose cells together show which mark is the decimal one."""

import math
import re
from collections.abc import Sequence
from datetime import datetime

from ibm.tables.cells import Cell, Unreadable, is_missing, quoted

_DECIMAL_FLAG = "Give the decimal mark with --decimal point or --decimal comma."


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way.
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '’_])(?:(?:\d{{3}}(?P=mark))*|(?:\d\d(?P=mark))+)\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    if not (found := _PATTERNS[decimal].fullmatch(text)):
        return None
    return float((text.replace(found["mark"], "") if found["mark"] else text).replace(decimal, "."))


def looks_numeric(cell: Cell) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())
    return isinstance(cell, float)


def read_numbers(cells: Sequence[Cell], decimal: str | None, separator: str, counts: bool) -> list[float]:
    """NaN where a cell is missing."""
    texts = {
        index: cell for index, cell in enumerate(cells) if isinstance(cell, str) and not is_missing(cell)
    }
    for index, cell in enumerate(cells):
        if isinstance(cell, datetime) or (index in texts and not looks_numeric(cell)):
            formula = str(cell).startswith("=")
            fix = (
                "Open the workbook and save it, to store its value." if formula else "Write the number alone."
            )
            raise Unreadable(index, f"{quoted(cell)} is not a number. {fix}")
    decimal = decimal or _decimal_mark(texts, separator, counts)
    values = [cell if isinstance(cell, float) else math.nan for cell in cells]
    for index, text in texts.items():
        if (value := parse_number(text, decimal)) is None:
            message = f"{quoted(text)} is not a number when the decimal mark is '{decimal}'."
            raise Unreadable(index, f"{message} Write the whole column in one way.")
        values[index] = value
    for index, value in enumerate(values):
        if math.isinf(value):
            raise Unreadable(index, f"{quoted(cells[index])} is not a finite number. Correct it.")
    return values


def _decimal_mark(texts: dict[int, str], separator: str, counts: bool) -> str:
    marked = {index: text for index, text in texts.items() if "." in text or "," in text}
    for text in marked.values():
        if len(marks := [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]) == 1:
            return marks[0]
    if not marked:
        return "."
    # Each marked cell is now like 1,234 or 1.234.
    index, text = next(iter(marked.items()))
    points = [float(each) for each in marked.values() if "." in each]
    if not points and (counts or separator == ","):
        return "."
    if len(points) == len(marked) and separator != ";":
        # 950 beside 1.200 suggests thousands.
        bare = [parse_number(each, ".") or 0 for place, each in texts.items() if place not in marked]
        if not counts or (separator == "," and max(bare, default=0) < 10 * min(points)):
            return "."
    whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
    raise Unreadable(index, f"{quoted(text)} may be {whole} or {float(fraction):g}. {_DECIMAL_FLAG}")
