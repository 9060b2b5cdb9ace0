"""`fit_growth`: the rate of exponential growth that a census shows."""

import os

import pandas as pd

from ibm.census.census import read_census
from ibm.census.columns import with_times_down
from ibm.census.result import GrowthFit
from ibm.tables import read_table

__all__ = ["GrowthFit", "fit_growth"]


def fit_growth(
    path_or_frame: "str | os.PathLike[str] | pd.DataFrame | pd.Series[float]",
    *,
    time: str | int | None = None,
    count: str | int | None = None,
    skip_zeros: bool = False,
    unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> GrowthFit:
    """Estimate r as ln(last count / first count) / elapsed time, from a CSV or xlsx file or a data frame.

    `time` and `count` choose columns, by name or by number from 1. Rates are per unit of the time column;
    for dates, per `unit`: "year" (the default), "week", "day" or "hour". The other arguments settle an
    ambiguous file: `dates` is "dmy", "mdy" or "ymd", and `decimal` is "point" or "comma".
    """
    source = path_or_frame.to_frame() if isinstance(path_or_frame, pd.Series) else path_or_frame
    if isinstance(source, pd.DataFrame) and _index_is_data(source):
        source = source.reset_index(allow_duplicates=True)
    table = with_times_down(read_table(source, sheet=sheet, decimal=decimal, encoding=encoding))
    return GrowthFit(read_census(table, time, count, skip_zeros, unit, dates))


def _index_is_data(frame: pd.DataFrame) -> bool:
    is_dates = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    numbers_rows = frame.index.equals(pd.RangeIndex(len(frame)))
    return is_dates or any(frame.index.names) or (frame.shape[1] == 1 and not numbers_rows)
