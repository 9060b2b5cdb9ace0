"""`fit_growth`: the rate of exponential growth that a census shows."""

import os
from collections.abc import Mapping

import pandas as pd

from ibm.census.choices import column, conditions, one_of
from ibm.census.reading import CensusChoices, read_census
from ibm.census.result import GrowthFit
from ibm.model import arguments
from ibm.tables import read_table
from ibm.tables.clocks import DAYS, READINGS

__all__ = ["GrowthFit", "fit_growth"]


def fit_growth(
    path_or_frame: "str | os.PathLike[str] | pd.DataFrame | pd.Series[float]",
    *,
    time: str | int | None = None,
    count: str | int | None = None,
    where: Mapping[str, object] | None = None,
    pool: bool = False,
    skip_zeros: bool = False,
    unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> GrowthFit:
    """Estimate the rate of exponential growth r, as ln(last count / first count) / elapsed time.

    Args:
        path_or_frame: A CSV or xlsx file, a data frame, or a series indexed by time.
        time: The column of times, by name or by number from 1; or several, as in "year,month".
        count: The column of counts, likewise; or their row, if the times are in the header.
        where: Picks rows by a value, or a list of values, in each named column, as in {"site": "north"}.
        pool: Whether to take all sites as one series, adding up those that were counted at the same times.
        skip_zeros: Whether to leave out counts of zero, which are otherwise an error.
        unit: What rates from dates are per: "year" (the default), "week", "day" or "hour".
        dates: How to read ambiguous times: "dmy", "mdy", "ymd", "seasons" or "numbers".
        decimal: The decimal mark, if that is ambiguous: "point" or "comma".
        sheet: The workbook's sheet, if several hold a table.
        encoding: The file's encoding, as in "cp1251", if its names come out garbled.

    Returns:
        A `GrowthFit`, with the rate, its interval, and whether it is constant.

    Example:
        >>> import ibm, pandas as pd
        >>> census = pd.DataFrame({"year": [2000, 2003, 2006], "count": [50, 100, 200]})
        >>> round(ibm.fit_growth(census).doubling_time, 6)
        3.0
    """
    choices = CensusChoices(
        time=column("time", time),
        count=column("count", count),
        where=conditions(where),
        pool=arguments.flag("pool", pool),
        skip_zeros=arguments.flag("skip_zeros", skip_zeros),
        unit=one_of("unit", unit, DAYS),
        dates=one_of("dates", dates, READINGS),
    )
    one_of("decimal", decimal, ("point", "comma", ".", ","))
    arguments.require_file_options(sheet, encoding)
    source = path_or_frame.to_frame() if isinstance(path_or_frame, pd.Series) else path_or_frame
    if not isinstance(source, pd.DataFrame):
        source = arguments.path("path_or_frame", source, "the path of a table or a data frame")
    if isinstance(source, pd.DataFrame) and _index_is_data(source):
        source = source.reset_index(allow_duplicates=True)
    table = read_table(source, sheet=sheet, decimal=decimal, encoding=encoding)
    return GrowthFit(read_census(table, choices))


def _index_is_data(frame: pd.DataFrame) -> bool:
    is_dates = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    numbers_rows = frame.index.equals(pd.RangeIndex(len(frame)))
    return is_dates or any(frame.index.names) or (frame.shape[1] == 1 and not numbers_rows)
