"""Times that name a period: a season such as 2001/02, or a month such as 200103."""

import re
from datetime import datetime

from ibm.tables.cells import Cell, plain

_SEASON = re.compile(r"(?:[^\W\d]+ )?(\d{4}|\d\d) ?[-/_] ?(\d{4}|\d\d?)")
_MONTH = re.compile(r"((?:1[6-9]|20)\d\d)(?:(?:M|\.)?(0[1-9]|1[0-2])|M([1-9]))")
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])|Q([1-4])[ /-]?(\d{4})")


def season_start(cell: Cell) -> int | None:
    """The first of a season's two years."""
    if isinstance(cell, datetime):  # a spreadsheet makes 1 February of 2001/02
        return cell.year if (cell.day, cell.month) == (1, (cell.year + 1) % 100) else None
    if not (found := _SEASON.fullmatch(plain(cell))):
        return None
    first, second = found.groups()
    year = int(first) if len(first) == 4 else int(first) + (1900 if int(first) >= 69 else 2000)
    return year if str(year + 1).endswith(second) and len(first + second) > 3 else None


def month_start(cell: Cell) -> float | None:
    """In years, of twelve equal months: 200103, 2001M03, 2001.03 or 2001Q1."""
    text = f"{cell:.2f}" if isinstance(cell, float) and cell % 1 and round(cell, 2) == cell else plain(cell)
    if found := _MONTH.fullmatch(text.upper()):
        return int(found[1]) + (int(found[2] or found[3]) - 1) / 12
    if found := _QUARTER.fullmatch(text.upper()):
        return int(found[1] or found[4]) + (int(found[2] or found[3]) - 1) / 4
    return None


def looks_like_period(cell: Cell) -> bool:
    return season_start(cell) is not None or month_start(cell) is not None
