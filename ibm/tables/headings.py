"""Recognises a wide table: one with its times in the header, as the World Bank publishes."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ibm.tables.cells import Row, is_formula, is_missing, plain
from ibm.tables.dates import looks_like_date
from ibm.tables.names import TIME, says_only
from ibm.tables.numbers import looks_numeric, parse_number
from ibm.tables.periods import month_start
from ibm.tables.values import is_value

_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
# X1970 is R's name for 1970, and 1990 [YR1990] the World Bank's.
_HEADING = re.compile(r"(?P<stem>[^\W\d]+[ .]?)?(?P<time>\d+)(?:\.0|\*| ?[\[(].*[\])])?")
_PREAMBLE = 50  # rows above the header


def time_headings(names: Sequence[str]) -> dict[str, dict[int, str]]:
    """The time that each column is headed by, for each stem: "" for 2001, and "pop" for pop2001."""
    stems: dict[str, dict[int, str]] = defaultdict(dict)
    # Plain numbers are times only if they fill the header, after its labels.
    first = next((at for at, name in enumerate(names) if is_value(name)), 0)
    numbered = first > 0 and all(is_value(name) or not name for name in names[first:])
    for at, name in enumerate(names):
        found = _HEADING.fullmatch(name)
        stem = (found["stem"] or "").rstrip(" ._") if found else ""
        if found and (_YEAR.fullmatch(found["time"]) or says_only(stem, TIME)):
            stems[stem][at] = found["time"]
        elif is_value(name) and (numbered or not looks_numeric(name) or month_start(name)):
            stems[""][at] = name
    # Apart from each other, day1 and day2 are the clocks of two series.
    return {
        stem: headings
        for stem, headings in stems.items()
        if len(headings) > 1 and (not says_only(stem, TIME) or max(headings) - min(headings) < len(headings))
    }


def wide_header(rows: list[Row]) -> int | None:
    """The index of a header that holds times, and so looks like a row of data."""
    for at, row in enumerate(rows[:_PREAMBLE]):
        names = list(map(plain, row.cells))
        if sum(map(is_value, names)) < 2:
            continue
        headings = time_headings(names).get("", {})
        for above in rows[:at]:
            if 2 * len({above.cell(column) for column in headings} - {""}) > len(headings):
                return None
        below = rows[at + 1 : at + _PREAMBLE]
        return at if headings and below and _heads(names, headings, below) else None
    return None


def _heads(names: list[str], headings: dict[int, str], below: list[Row]) -> bool:
    """The first row of a table with no header may pass for times too."""
    first, times = min(headings), list(headings.values())
    under = ([cell for at in headings if not is_missing(cell := row.cell(at))] for row in below)
    if not any(map(is_value, next(filter(None, under), []))):
        return False  # a line about the table, as in Period,1990,2020
    if any(says_only(name, TIME) for name in names[:first]):
        return True
    if len(below) == 1 and says_only(plain(below[0].first), TIME):
        return False  # the counts are above their times
    if not any(map(looks_numeric, times)):
        return not any(looks_like_date(row.cell(first)) for row in below)
    steps = np.diff([parse_number(time, ".") or 0 for time in times if not is_formula(time)])
    if len(set(np.sign(steps))) != 1 or not steps.all():
        return False
    if len(steps) > 1 and len(set(steps)) == 1:
        return True
    years_below = all(_YEAR.fullmatch(plain(row.cell(first))) for row in below if len(row.filled) > 1)
    return all(_YEAR.fullmatch(time) for time in times) and (len(steps) > 2 or not years_below)
