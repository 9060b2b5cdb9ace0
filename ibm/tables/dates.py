"""Reads a column of dates, whose cells together show whether the day or the month comes first."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

from ibm.tables.advice import Spelling
from ibm.tables.cells import Cell, Unreadable, is_missing, plain, quoted

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:length]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?:T|,? )(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?(?:Z|UTC|GMT|([-+]\d\d(?::?\d\d)?))?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_SHAPE = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}[-/](0\d|1[0-2])|\d\d?/\d{4}|\d{4}年.*")


def looks_like_date(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    return len(cell) < 60 and any(_parse(cell, order) for order in ORDERS)


def read_dates(cells: Sequence[Cell], order: str | None, spelling: Spelling) -> list[datetime | None]:
    """None where a cell is missing."""
    readings: dict[str, list[datetime | None]] = {each: [] for each in ([order] if order else ORDERS)}
    for index, cell in enumerate(cells):
        for each in list(readings):
            moment = cell if isinstance(cell, datetime) else _parse(_dashed(plain(cell)), each)
            if moment or is_missing(cell):
                readings[each].append(moment and _naive(moment))
            else:
                del readings[each]
        if not readings:
            fix = "Write the whole column in one way, as in 2024-03-31."
            raise Unreadable(index, f"{quoted(cell)} is not a date like those above it. {fix}")
    first, *others = readings.values()
    for other in others:
        for index, (one, another) in enumerate(zip(first, other, strict=True)):
            if one != another:
                choices = spelling.option("dates", *readings)
                message = f"{quoted(cells[index])} may be {one:%Y-%m-%d} or {another:%Y-%m-%d}."
                raise Unreadable(index, f"{message} Give the order of day, month and year: {choices}.")
    _check_centuries(cells, first)
    return first


def _dashed(text: str) -> str:
    """Splits a date that is all digits: 20240331, 31032024 or 240331."""
    if not re.fullmatch(r"\d{6,8}", text):
        return text
    text = text.zfill(8) if len(text) == 7 else text  # a spreadsheet drops the 0 of 01032024
    year_first = len(text) == 8 and re.match(r"(1[5-9]|20)\d\d(0\d|1[012])", text)
    return re.sub(r"(\d{4})(\d\d)(\d\d)" if year_first else r"(\d\d)(\d\d)(\d+)", r"\1-\2-\3", text)


def _check_centuries(cells: Sequence[Cell], moments: list[datetime | None]) -> None:
    """A year of two digits is taken to lie in 1969–2068, which would tear a series that spans 1969."""
    dated = [(index, moment) for index, moment in enumerate(moments) if moment]
    for (_, before), (index, after) in pairwise(dated):
        if abs(after.year - before.year) > 50 and not re.search(r"\b(\d{4}|\d{8})\b", plain(cells[index])):
            raise Unreadable(index, f"the century of {quoted(cells[index])} is unclear. Write years in full.")


def _naive(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _parse(text: str, order: str) -> datetime | None:
    clock = _CLOCK.search(text)
    fields = _fields(_WEEKDAY.sub("", text[: clock.start() if clock else None].lower()), order)
    if not fields:
        return None
    year, month, day = int(fields["y"]), int(fields["m"]), int(fields.get("d", 1))
    if len(fields["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    time = "00:00"
    if clock:
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
        time = f"{hour:02}:{clock[2]}{clock[3] or ''}{clock[5] or ''}"
    try:
        return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{time}")
    except ValueError:
        return None


def _fields(text: str, order: str) -> dict[str, str] | None:
    """The digits of the year, the month and perhaps the day. Where the text shows its order, that holds."""
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    named = [part for part in parts if part in MONTHS]
    digits = [part for part in parts if part.isdecimal()]
    if len(named) == 1 and len(digits) == len(parts) - 1 and len(digits) in (1, 2):
        year = digits.pop(0 if len(digits[0]) == 4 else -1)
        fields = {"y": year, "m": str(MONTHS[named[0]]), **dict(zip("d", digits, strict=False))}
        return fields if len(year) == 4 or (len(year) == 2 and digits) else None
    if not _SHAPE.fullmatch(text) or len(digits) not in (2, 3):
        return None
    if len(digits[0]) == 4:
        order = "ymd"
    fields = dict(
        zip(order if len(digits) == 3 else "ym" if len(digits[0]) == 4 else "my", digits, strict=True)
    )
    return fields if len(fields["y"]) in (2, 4) and len(fields.get("d", "")) <= 2 else None
