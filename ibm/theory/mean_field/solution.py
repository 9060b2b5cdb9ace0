"""One path of the mean field, with its error, before it is put into a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.prediction import Distribution, Moments, Prediction, recoveries, tabulated

_INTEGRATOR = 1e-6  # bounds the relative error of a density that needed no grid


@dataclass(frozen=True)
class Solution:
    moments: Moments
    notes: tuple[str, ...] = ()
    distributions: dict[str, Distribution] = field(default_factory=dict)
    errors: Moments = field(default_factory=dict)  # of those that were solved on a grid
    error: float = 0  # the largest, as a share of its quantity's scale

    def prediction(self, model: Model, times: Floats) -> Prediction:
        table, error = tabulated(model, times, self.moments), None
        if self.errors:
            error = table.copy()
            for column in table.columns[2:]:
                error[column] = _INTEGRATOR * table[column].abs() * (column == "density")
            for (name, column), values in self.errors.items():
                rows = (table["species"] == name).to_numpy()
                error.loc[rows, column] = np.where(table.loc[rows, column].isna(), np.nan, values)
        notes = (*self.notes, *recoveries(model, times, self.moments))
        return Prediction(model, "mean-field", table, notes, self.distributions, error=error)


def joined(parts: Sequence[Solution]) -> Solution:
    """Of separate communities. Each note names the error of its own grid, so the largest comes first."""
    parts = sorted(parts, key=lambda each: -each.error)
    return Solution(
        {key: values for each in parts for key, values in each.moments.items()},
        tuple(dict.fromkeys(note for each in parts for note in each.notes)),
        {key: values for each in parts for key, values in each.distributions.items()},
        {key: values for each in parts for key, values in each.errors.items()},
        parts[0].error,
    )
