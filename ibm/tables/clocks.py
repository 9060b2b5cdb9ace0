"""Reads times: numbers, dates, seasons or months, from one column or from several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ibm.errors import ModelError
from ibm.numerics.arrays import Floats
from ibm.tables.cells import Cell, Row, is_missing, plain, quoted
from ibm.tables.dates import MONTHS, ORDERS, looks_like_date
from ibm.tables.names import counts_back, word_list, words
from ibm.tables.numbers import looks_numeric, parse_number
from ibm.tables.periods import month_start, season_start
from ibm.tables.table import DataTable
from ibm.tables.values import SAMPLE

DAYS = {"year": 365.25, "week": 7.0, "day": 1.0, "hour": 1 / 24}
READINGS = (*ORDERS, "seasons", "numbers")
_SPREADSHEET_ZERO = datetime(1899, 12, 30)
# The names of each part of a date, and its greatest value.
_PARTS = {
    "year": ("year|yr|yyyy|jahr|année|annee|año|ano|anno", 9999),
    "month": ("(month|mon|mo|mth|monat|mois|mes)( (name|no|num|number))?", 12),
    "day": ("day|dd|day month|tag|jour|día|dia", 366),
    "day of the year": ("doy|[yj]day|day year|julian( day| date)?", 366),
    "quarter": ("quarter|qtr", 4),
    "week": ("(week|wk)( (no|num|number))?", 53),
}
_FINER = (("month", "day"), ("day of the year",), ("month",), ("week",), ("quarter",), ("day",))
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class Clock:
    times: Floats  # NaN where there is none
    dated: bool = False  # if so, the times are calendar years, or other units since the first date
    notes: tuple[str, ...] = ()

    @property
    def known(self) -> Floats:
        return self.times[~np.isnan(self.times)]

    @property
    def ordered(self) -> bool:
        """Whether the times rise all the way, or fall all the way."""
        return set(np.sign(np.diff(self.known))) in ({1}, {-1})

    @property
    def distinct(self) -> bool:
        return len(set(self.known)) == len(self.known)

    @property
    def of_calendar(self) -> bool:
        return self.dated or bool(np.all((self.known >= 1800) & (self.known <= 2100)))

    @property
    def even(self) -> bool:
        return self.distinct and np.allclose(np.diff(np.sort(self.known), 2), 0)


def read_clock(table: DataTable, columns: Sequence[int], reading: str | None, unit: str = "year") -> Clock:
    """`reading` is one of READINGS, for times that can be read in two ways."""
    if reading not in (None, *READINGS):
        raise ModelError(f"dates must be one of {', '.join(READINGS)}, not {reading!r:.60}.")
    if len(columns) > 1:
        return _from_parts(table, columns, reading, unit)
    (column,) = columns
    if reading != "numbers":
        for read in (_seasons, _months, _dates):
            if clock := read(table, column, reading, unit):
                return clock
    numbers = table.numbers(column, gaps=True)
    if counts_back(table.names[column]) and not np.any(numbers < 0):
        return Clock(0 - numbers, notes=(f"Column {table.describe(column)} counts back from the present.",))
    return Clock(numbers)


def date_parts(table: DataTable, first: int) -> tuple[int, ...]:
    """A column of years with those that divide the year, or one of dates with the time of day."""
    cells = _known(table, first)
    repeats = len(set(cells)) < len(cells)
    if _part(table, first) != "year" or not all(map(looks_numeric, cells[:SAMPLE])):
        hours = [at for at in table.columns if _holds_times_of_day(table, at)]
        return (first, *hours) if len(hours) == 1 and repeats and looks_like_date(cells[0]) else (first,)
    found = {part: at for at in reversed(table.columns) if (part := _part(table, at)) and _fits(table, at)}
    for parts in _FINER:
        # A lone day may be one of the month, and is used only if the years cannot do without it.
        if set(parts) <= set(found) and (repeats or parts != ("day",)):
            finer = [found[part] for part in parts]
            return (first, *finer) if any(len(set(_known(table, at))) > 1 for at in finer) else (first,)
    return (first,)


def month_and_day(table: DataTable) -> tuple[int, ...]:
    """Their columns, if both change and there is none of years."""
    found = {_part(table, at): at for at in table.columns}
    if "year" in found or not {"month", "day"} <= set(found):
        return ()
    months, days = (set(map(plain, _known(table, found[part]))) for part in ("month", "day"))
    of_month = _fits(table, found["month"]) and days <= {
        f"{day:0{width}}" for day in range(1, 32) for width in (1, 2)
    }
    return (found["month"], found["day"]) if of_month and min(len(months), len(days)) > 1 else ()


def _known(table: DataTable, column: int) -> list[Cell]:
    return [cell for cell in table.cells(column) if not is_missing(cell)]


def _holds_times_of_day(table: DataTable, column: int) -> bool:
    return all(_TIME_OF_DAY.fullmatch(plain(cell)) for cell in _known(table, column)[:SAMPLE] or [""])


def _part(table: DataTable, column: int) -> str | None:
    name = " ".join(word_list(table.names[column]))
    return next((part for part, (names, _) in _PARTS.items() if re.fullmatch(names, name)), None)


def _fits(table: DataTable, column: int) -> bool:
    """Months since the start, which begin at 0 or pass 12, are a clock of their own."""
    highest = _PARTS[_part(table, column) or "year"][1]
    numbers = [int(text) for cell in _known(table, column) if (text := plain(cell)).isdecimal()]
    return not numbers or (min(numbers) > 0 and sum(each > highest for each in numbers) * 4 <= len(numbers))


def _part_values(table: DataTable, column: int, part: str) -> Floats:
    values, highest = np.full(len(table.rows), np.nan), _PARTS[part][1]
    for row, cell in enumerate(table.cells(column)):
        if not is_missing(cell):
            text = re.sub(r"^q(?=\d)|\.$", "", plain(cell).lower())
            number = (
                MONTHS.get(text)
                if part == "month" and text in MONTHS
                else parse_number(text, "." if "." in text else ",")
            )
            if number is None or number % 1 or not (part != "year") <= number <= highest:
                raise table.error(
                    f"{quoted(cell)} is not a {part}. Write it from 1 to {highest}.", row, column
                )
            values[row] = number
    return values


def _from_parts(table: DataTable, columns: Sequence[int], reading: str | None, unit: str) -> Clock:
    if len(columns) == 2 and _holds_times_of_day(table, columns[1]):
        rows = [
            Row(row.line, (" ".join(plain(row.cell(at)) for at in columns).strip(),)) for row in table.rows
        ]
        return read_clock(replace(table, names=(table.names[columns[0]],), rows=rows), [0], reading, unit)
    named = {_part(table, at) or "": at for at in columns}
    if len(named) < len(columns) or set(named) not in [{"year", *parts} for parts in _FINER]:
        fix = "Name them year, month and day, or give one column."
        raise table.error(f"the columns {', '.join(map(table.describe, columns))} do not make a date. {fix}")
    values = {part: _part_values(table, at, part) for part, at in named.items()}
    years = values.pop("year")
    for part, each in values.items():
        if (lacking := np.isnan(each) & ~np.isnan(years) & _has_data(table, columns)).any():
            alone = table.spelling.option("time", table.names[named["year"]])
            message = f"this has no {part}. Fill it in, or for the years alone give {alone}."
            raise table.error(message, int(lacking.argmax()), named[part])
    if len(values) == 1 and (parts := {"month": 12, "quarter": 4}.get(next(iter(values)))):
        return _of_years(years + (next(iter(values.values())) - 1) / parts, unit)
    days = 7 * values["week"] - 6 if "week" in values else values.get("day", values.get("day of the year"))
    months = values.get("month", np.ones(len(years)))
    moments: list[datetime | None] = []
    for row, (year, month, day) in enumerate(np.column_stack([years, months, np.asarray(days)])):
        try:
            whole = (int(year), int(month), int(day)) if not np.isnan(year + month + day) else None
            if whole and "month" not in values:
                moments.append(datetime(whole[0], 1, 1) + timedelta(whole[2] - 1))
            else:
                moments.append(datetime(*whole) if whole else None)
        except (ValueError, OverflowError):
            raise table.error("there is no such date. Correct it.", row, columns[-1]) from None
    return _of_moments(moments, unit)


def _has_data(table: DataTable, times: Sequence[int]) -> list[bool]:
    others = [at for at in table.columns if at not in times]
    return [any(looks_numeric(row.cell(at)) for at in others) for row in table.rows]


def _seasons(table: DataTable, column: int, reading: str | None, unit: str) -> Clock | None:
    cells, said = set(_known(table, column)), words(table.names[column])
    seasons = [cell for cell in cells if season_start(cell)]
    named = bool(said & {"winter", "season", "year", "summer", "saison"})
    if reading != "seasons":
        maybe_months = all(map(looks_like_date, seasons))
        all_dates = all(isinstance(cell, datetime) for cell in seasons)
        if 2 * len(seasons) <= len(cells) or (len(seasons) < min(3, len(cells)) and maybe_months):
            return None
        if maybe_months and (reading or "month" in said or (all_dates and not named)):
            return None
        if maybe_months and len(seasons) < 3 and not named:
            fix = table.spelling.option("dates", "seasons", "ymd")
            row = table.cells(column).index(example := min(seasons, key=plain))
            raise table.error(f"{quoted(example)} may be a season or a month. Give {fix}.", row, column)
    for row, cell in enumerate(table.cells(column)):
        if not is_missing(cell) and not season_start(cell):
            raise table.error(f"{quoted(cell)} is not a season. Write it as in 2001/02.", row, column)
    clock = Clock(np.array([season_start(cell) or np.nan for cell in table.cells(column)], float))
    if np.any(np.abs(np.diff(clock.known)) > 50) and all(len(plain(cell)) < 6 for cell in cells):
        raise table.error("the century of these seasons is unclear. Write years in full.", column=column)
    note = "The times are read as seasons, each at its first year."
    if not reading and all(map(looks_like_date, cells)):
        note += f" If they are months, give {table.spelling.option('dates', 'ymd')}."
    return _of_years(clock.times, unit, note)


def _months(table: DataTable, column: int, reading: str | None, unit: str) -> Clock | None:
    cells = _known(table, column)
    months = [cell for cell in cells if month_start(cell)]
    if 2 * len(months) <= len(cells) or words(table.names[column]) & {"step", "generation", "second", "hour"}:
        return None
    if "." in "".join(map(plain, months)) and not reading:  # 2001.03 is far more often a decimal year
        if len(months) < len(cells) or len({plain(cell)[4:] for cell in months}) < 3:
            return None
        fix = table.spelling.option("dates", "ymd", "numbers")
        raise table.error(
            f"{quoted(months[0])} may be a year and a month, or a number. Give {fix}.", None, column
        )
    if len(months) < len(cells) and _dates(table, column, reading, unit):
        return None
    for row, cell in enumerate(table.cells(column)):
        if not is_missing(cell) and not month_start(cell):
            raise table.error(
                f"{quoted(cell)} is not a month like {quoted(months[0])}. Correct it.", row, column
            )
    note = f"Times such as {quoted(months[0])} are read as a year and a part of it."
    if looks_numeric(months[0]) and not reading:
        note += f" If they are plain numbers, give {table.spelling.option('dates', 'numbers')}."
    return _of_years(np.array([month_start(cell) or np.nan for cell in table.cells(column)]), unit, note)


def _dates(table: DataTable, column: int, reading: str | None, unit: str) -> Clock | None:
    cells = _known(table, column)
    texts, named = list(map(plain, cells)), "dat" in table.names[column].lower()
    if not cells:
        return None
    if (
        2 * sum(map(looks_like_date, cells[:SAMPLE])) > len(cells[:SAMPLE])
        or all(re.fullmatch(r"(1[89]|20)\d\d(0\d|1[012])[0-3]\d", text) for text in texts)
        or (named and all(re.fullmatch(r"\d{6,8}", text) for text in texts))
    ):
        return _of_moments(table.dates(column, reading), unit)
    numbers = table.numbers(column, gaps=True) if named else np.zeros(1)
    if np.any((numbers < 10_000) | (numbers > 80_000)):
        return None
    # Dates that lost their format in a spreadsheet are days since its zero.
    moments = [None if np.isnan(days) else _SPREADSHEET_ZERO + timedelta(days) for days in numbers]
    note = f"{quoted(cells[0])} is read as a spreadsheet's date, {next(filter(None, moments)):%Y-%m-%d}."
    return replace(_of_moments(moments, unit), notes=(note,))


def _of_years(years: Floats, unit: str, *notes: str) -> Clock:
    if unit != "year":
        years = (years - np.nanmin(years, initial=np.inf)) * DAYS["year"] / DAYS[unit]
    return Clock(years, True, notes)


def _of_moments(moments: list[datetime | None], unit: str) -> Clock:
    known = [moment for moment in moments if moment]
    if not known:
        return Clock(np.full(len(moments), np.nan), True)
    first = min(known)
    elapsed = np.array([(each - first) / timedelta(DAYS[unit]) if each else np.nan for each in moments])
    if unit != "year":
        return Clock(elapsed, True)
    if len({(each.month, each.day, each.time()) for each in known}) == 1:  # whole years, leap days or not
        elapsed = np.round(elapsed)
    return Clock(elapsed + first.year + (first - datetime(first.year, 1, 1)) / timedelta(DAYS["year"]), True)
