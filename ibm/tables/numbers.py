"""Reads a column of numbers, whose cells together show which mark is the decimal one."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from ibm.tables.advice import Spelling
from ibm.tables.cells import UNCALCULATED, Cell, Unreadable, is_formula, is_missing, quoted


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


def read_numbers(cells: Sequence[Cell], decimal: str) -> list[float]:
    """NaN where a cell is missing."""
    texts = _texts(cells)
    for index, cell in enumerate(cells):
        if is_formula(cell):
            raise Unreadable(index, f"{quoted(cell)} {UNCALCULATED}")
        if isinstance(cell, datetime) or (index in texts and not looks_numeric(cell)):
            raise Unreadable(index, f"{quoted(cell)} is not a number. Write the number alone.")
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


def _texts(cells: Sequence[Cell]) -> dict[int, str]:
    return {index: cell for index, cell in enumerate(cells) if isinstance(cell, str) and not is_missing(cell)}


def shown_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that can be read with only one."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def decimal_mark(
    cells: Sequence[Cell], others: Iterable[Cell], separator: str, counts: bool, spelling: Spelling
) -> str:
    """`others` are the cells of the rest of the table, which can cast doubt on the usual reading."""
    if mark := shown_mark(cells):
        return mark
    texts = {index: text for index, text in _texts(cells).items() if looks_numeric(text)}
    marked = {index: text for index, text in texts.items() if "." in text or "," in text}
    if not marked:
        return "."
    # Each marked cell is now like 1,234 or 1.234.
    points = [float(each) for each in marked.values() if "." in each]
    usual = not points and (counts or separator == ",")
    if len(points) == len(marked) and separator != ";":
        # 950 beside 1.200 suggests thousands.
        bare = [parse_number(each, ".") or 0 for place, each in texts.items() if place not in marked]
        usual = not counts or (separator == "," and max(bare, default=0) < 10 * min(points))
    if usual and shown_mark(others) != ",":
        return "."
    index, text = next(iter(marked.items()))
    whole, fraction = re.sub("[.,]", "", text), float(text.replace(",", "."))
    by_hand = f"Write it as {whole} or as {text}0, and the others like it."
    advice = spelling.advise("decimal", "point", "comma", otherwise=by_hand)
    raise Unreadable(index, f"{quoted(text)} may be {whole} or {fraction:g}. {advice}")
