"""Picks the rows of a census that can be fitted, and adds up those of different sites."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibm.errors import ModelError
from ibm.numerics.arrays import Floats
from ibm.tables import DataTable, is_total, listed, plain
from ibm.tables.selection import groups, which_rows

_ZEROS = "Zero counts are left out, so the fit says nothing of extinction"


@dataclass(frozen=True)
class CensusRows:
    """A table with its columns chosen and read. Times and counts are NaN where they are missing."""

    table: DataTable
    time_columns: tuple[int, ...]
    count_column: int
    times: Floats
    counts: Floats

    def when(self, row: int) -> str:
        return "-".join(plain(self.table.rows[row].cell(at)) for at in self.time_columns)


def counted_rows(census: CensusRows) -> list[int]:
    """Those with a time and a count."""
    table, counted = census.table, ~np.isnan(census.counts)
    for row in np.flatnonzero(counted & np.isnan(census.times)).tolist():
        raise table.error(
            "this count has no time. Fill it in, or remove the row.", row, census.time_columns[0]
        )
    for row in np.flatnonzero(census.counts < 0).tolist():
        fix = "If it stands for a missed census, leave the cell empty."
        raise table.error(f"the count {census.counts[row]:g} is negative. {fix}", row, census.count_column)
    return [int(row) for row in np.flatnonzero(counted)]


def usable_rows(
    census: CensusRows, sites: Sequence[int], skip_zeros: bool
) -> tuple[list[list[int]], list[str]]:
    """The rows that make up each count, in order of time, and a note on each kind that is left out."""
    left_out: dict[str, list[str]] = defaultdict(list)
    by_time, notes = _by_time(census, sites, skip_zeros, left_out)
    for row in np.flatnonzero(np.isnan(census.counts) & ~np.isnan(census.times)).tolist():
        if census.times[row] not in by_time:
            left_out["Left out for want of a count"].append(census.when(row))
    together = max(map(len, by_time.values()), default=0) > 1
    every_site = len({site for rows in by_time.values() for site in rows})
    if every_site > 1:
        how = "Their counts are added up" if together else "Each time has the count of one of them"
        notes.append(f"{every_site:,} series are pooled. {how}.")
    kept = []
    for time in sorted(by_time):
        rows = list(by_time[time].values())
        if together and len(rows) < every_site:
            left_out["Left out, as not every series was counted then"].append(census.when(rows[0]))
        elif census.counts[rows].sum() > 0:
            kept.append(rows)
        elif skip_zeros:
            left_out[_ZEROS].append(census.when(rows[0]))
        else:
            raise census.table.error(
                f"the count at {census.when(rows[0])} is zero, and has no logarithm. Either the population "
                "was absent, which no constant rate of growth describes, or it was missed. To fit the other "
                "counts, give --skip-zeros.",
                rows[0],
                census.count_column,
            )
    if len(kept) < 2:
        pooled = " A sum needs every series to be counted at once: pick fewer with --where." * together
        message = f"a growth rate needs positive counts at two times or more, and this has {len(kept)}."
        raise census.table.error(message + pooled)
    return kept, notes + [f"{why}: {listed(dict.fromkeys(times))}." for why, times in left_out.items()]


def _by_time(
    census: CensusRows, sites: Sequence[int], skip_zeros: bool, left_out: dict[str, list[str]]
) -> tuple[dict[float, dict[int, int]], list[str]]:
    """The row of each site at each time."""
    table, counted = census.table, set(counted_rows(census))
    by_time: dict[float, dict[int, int]] = defaultdict(dict)
    notes = []
    for site, rows in enumerate(groups(table, sites)):
        if totals := [cell for at in sites if is_total(cell := table.rows[rows[0]].cell(at))]:
            notes.append(f"The rows of '{plain(totals[0])}' are left out of the pool.")
            continue
        for row in sorted(counted.intersection(rows), key=lambda row: census.counts[row] == 0):
            earlier = by_time[census.times[row]].setdefault(site, row)
            if earlier == row:
                continue
            if census.counts[earlier] == census.counts[row]:
                left_out["Repeated rows are counted once"].append(census.when(row))
            elif skip_zeros and census.counts[row] == 0:
                left_out[_ZEROS].append(census.when(row))
            else:
                raise _clash(census, earlier, row)
    return by_time, notes


def _clash(census: CensusRows, earlier: int, row: int) -> ModelError:
    table, used = census.table, (*census.time_columns, census.count_column)
    differing = [
        at
        for at in table.columns
        if at not in used
        and table.rows[earlier].cell(at) not in ("", table.rows[row].cell(at))
        and len(groups(table, [at])) < len(table.rows)
    ]
    fix = "Keep one row for each time, or choose another column with --time."
    if differing := [
        at for at in differing if len(groups(table, [at, *census.time_columns])) == len(table.rows)
    ]:
        fix = f"{which_rows(table, differing[:1], earlier)}; or keep one row for each time."
    message = f"there is already a count of {census.counts[earlier]:g} at {census.when(row)}. {fix}"
    return table.error(message, row, census.time_columns[0])
