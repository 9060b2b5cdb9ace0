"""Reads a census: positive counts at distinct times, in order."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ibm.census.columns import choose_columns
from ibm.errors import ModelError
from ibm.numerics.arrays import Floats
from ibm.tables import DataTable, is_missing, looks_like_date, plain

_DAYS = {"year": 365.25, "week": 7.0, "day": 1.0, "hour": 1 / 24}
_SPREADSHEET_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True)
class CountSeries:
    times: Floats
    counts: Floats
    time_name: str
    count_name: str
    unit: str  # in words, to follow "per"
    notes: tuple[str, ...]


def read_census(
    table: DataTable,
    time: str | int | None,
    count: str | int | None,
    skip_zeros: bool,
    unit: str | None,
    order: str | None,
) -> CountSeries:
    if unit not in (None, *_DAYS):
        raise ModelError(f"unit must be one of {', '.join(_DAYS)}, not {unit!r:.60}.")
    time_at, count_at = choose_columns(table, time, count, lambda index: _times(table, index, unit, order)[0])
    times, dated = _times(table, time_at, unit, order)
    if unit and not dated:
        raise table.error("--unit is for dates, and these are numbers. Leave it out.", column=time_at)
    counts = table.numbers(count_at, counts=True, gaps=True)
    kept, notes = _usable_rows(table, times, counts, time_at, count_at, skip_zeros)
    if len(kept) < 2:
        raise table.error(
            f"a growth rate needs positive counts at two times or more, and this has {len(kept)}."
        )
    name = table.names[time_at] or "time"
    if dated:
        unit = unit or "year"
        name = "year" if unit == "year" else f"{unit}s since the first date"
        if unit == "year" and np.ptp(times[kept]) < 1:
            notes.append("The dates span less than a year. For rates per day, give --unit day.")
    elif re.fullmatch("(year|month|week|day|hour|generation|step|century|decade)s?", name.lower()):
        unit = name.lower().removesuffix("s")
    unit = unit or f"unit of column {table.describe(time_at)}"
    return CountSeries(times[kept], counts[kept], name, table.names[count_at] or "count", unit, tuple(notes))


def _times(table: DataTable, column: int, unit: str | None, order: str | None) -> tuple[Floats, bool]:
    """The times as numbers, and whether they were dates."""
    cells = [cell for cell in table.cells(column) if not is_missing(cell)]
    if cells and 2 * sum(map(looks_like_date, cells[:300])) > len(cells[:300]):
        return _in_units(table.dates(column, order), unit or "year"), True
    if cells and all(re.fullmatch(r"(1[89]|20)\d\d(0\d|1[012])[0-3]\d", plain(cell)) for cell in cells):
        return _in_units(table.dates(column, order), unit or "year"), True
    numbers = table.numbers(column, gaps=True)
    if "dat" in table.names[column].lower() and not np.any((numbers < 10_000) | (numbers > 80_000)):
        # Dates that lost their format in a spreadsheet are days since its zero.
        moments = [None if np.isnan(days) else _SPREADSHEET_ZERO + timedelta(days) for days in numbers]
        return _in_units(moments, unit or "year"), True
    return numbers, False


def _in_units(moments: list[datetime | None], unit: str) -> Floats:
    known = [moment for moment in moments if moment]
    if not known:
        return np.full(len(moments), np.nan)
    first = min(known)
    elapsed = np.array([(each - first) / timedelta(_DAYS[unit]) if each else np.nan for each in moments])
    if unit != "year":
        return elapsed
    if len({(each.month, each.day, each.time()) for each in known}) == 1:  # whole years, leap days or not
        elapsed = np.round(elapsed)
    return np.asarray(elapsed + first.year + (first - datetime(first.year, 1, 1)) / timedelta(_DAYS["year"]))


def _usable_rows(
    table: DataTable, times: Floats, counts: Floats, time_at: int, count_at: int, skip_zeros: bool
) -> tuple[list[int], list[str]]:
    """The rows to fit, in order of time, and a note on each kind that is left out."""
    kept: dict[float, int] = {}
    left_out: dict[str, list[str]] = {}
    for row, (time, count) in enumerate(zip(times, counts, strict=True)):
        when, reason = plain(table.rows[row].cell(time_at)), ""
        if np.isnan(time) and np.isnan(count):
            continue
        if np.isnan(time):
            raise table.error("this count has no time. Fill it in, or remove the row.", row, time_at)
        if count < 0:
            fix = "If it stands for a missed census, leave the cell empty."
            raise table.error(f"the count {count:g} is negative. {fix}", row, count_at)
        if count == 0 and not skip_zeros:
            raise table.error(
                f"the count at {when} is zero, and has no logarithm. Either the population was absent, which "
                "no constant rate of growth describes, or it was missed. To fit the other counts, give "
                "--skip-zeros.",
                row,
                count_at,
            )
        if np.isnan(count):
            reason = "Left out for want of a count"
        elif count == 0:
            reason = "Zero counts are left out, so the fit says nothing of extinction"
        elif time in kept and counts[kept[time]] == count:
            reason = "Repeated rows are counted once"
        elif time in kept:
            fix = "Keep one site or species, or add the counts up; or choose another column with --time."
            raise table.error(
                f"there is already a count of {counts[kept[time]]:g} at {when}. {fix}", row, time_at
            )
        if reason:
            left_out.setdefault(reason, []).append(when)
        else:
            kept[time] = row
    notes = [f"{why}: {', '.join(all_[:10])}{', …' * (len(all_) > 10)}." for why, all_ in left_out.items()]
    return [kept[time] for time in sorted(kept)], notes
