"""A user's own series of environments."""

import math

from ibm.model.environment_table import EnvironmentTable
from ibm.model.parts import Matrix
from ibm.model.place import Place

VALUES = 1_000_000  # in one series


def resolve_series(table: EnvironmentTable, environment: Place) -> Matrix:
    place, width = environment.at("series"), len(table.names)
    if table.columns is not None:
        raise environment.at("columns").error(
            "this picks the columns of a file, and none is named. Remove it."
        )
    if not isinstance(table.series, list) or not table.series:
        raise place.error("give a list with an entry for each step, or the name of a CSV file.")
    if len(table.series) * width > VALUES:
        raise place.error(f"the limit is {VALUES:,} values. Shorten the series.")
    rows = [row if isinstance(row, list) else [row] for row in table.series]
    for step, row in enumerate(rows):
        if len(row) != width:
            raise place.at(step).error(
                f"this step has {len(row)} values for {width} names. Give a row for each step."
            )
        if not all(isinstance(each, int | float) and math.isfinite(each) for each in row):
            raise place.at(step).error(f"a series holds finite numbers, but this step is {row!r:.60}.")
    return tuple(tuple(map(float, row)) for row in rows)
