"""A table of runs or of a prediction, as arrays with a row for each replicate and a column for each time."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ibm.numerics.arrays import Floats, Mask


class Paths:
    def __init__(self, table: pd.DataFrame, times: Floats, replicates: Sequence[int]) -> None:
        """A table without a `replicate` column has one row, which stands for all."""
        self.times = times
        self._table = table
        recorded = table["time"].to_numpy(dtype=float)
        self._columns = np.searchsorted((times[:-1] + times[1:]) / 2, recorded)
        if "replicate" in table:
            self._rows, self._height = (
                pd.Index(replicates).get_indexer(pd.Index(table["replicate"])),
                len(replicates),
            )
        else:
            self._rows, self._height = np.zeros(len(table), dtype=np.intp), 1
        on_time = np.isclose(times[self._columns], recorded, rtol=1e-9, atol=0)
        groups = table.groupby("species", observed=True).indices
        self._lines = {name: np.asarray(lines)[on_time[lines]] for name, lines in groups.items()}

    def of(self, species: str, column: str) -> Floats:
        """NaN where the table has no finite value."""
        values = np.full((self._height, len(self.times)), np.nan)
        if column in self._table and species in self._lines:
            lines = self._lines[species]
            values[self._rows[lines], self._columns[lines]] = self._table[column].to_numpy(dtype=float)[lines]
        return np.where(np.isfinite(values), values, np.nan)

    def missing(self, species: Iterable[str]) -> Mask:
        """The times at which some path has stopped."""
        return np.asarray(np.isnan([self.of(name, "density") for name in species]).any(axis=(0, 1)))
