"""`predict`: the path that a theory gives for a model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from ibm.errors import ModelError, suggestion
from ibm.model import Model
from ibm.model.arguments import output_times, require_model
from ibm.numerics.arrays import Floats
from ibm.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From the fewest assumptions to the most. Each module has `predict(model, times) -> Prediction`.
THEORIES = {
    "mean-field": "ibm.theory.mean_field",
    "moments": "ibm.theory.gaussian.moments",
    "lande": "ibm.theory.gaussian.lande",
    "canonical": "ibm.theory.adaptive.canonical",
}


@dataclass(frozen=True)
class Distribution:
    """One trait's marginal distribution through time."""

    edges: Floats  # of the bins
    density: Floats  # [time, bin]: the species' density within each bin


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    model: Model
    theory: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    distributions: dict[str, Distribution] = field(default_factory=dict)  # by "species.trait"

    reported: ClassVar[tuple[str, ...]] = ("theory", "table", "notes")

    def summary(self) -> str:
        end = self.table[self.table["time"] == self.table["time"].max()]
        title = f"{self.model.name or 'The model'} by the {self.theory} theory, at the end:"
        return "\n".join([title, end.to_string(index=False, na_rep="", max_rows=20), *self.notes])

    def plot(self) -> Figure:
        from ibm.plots.prediction import plot_prediction

        return plot_prediction(self)


def predict(
    model: Model,
    theory: str = "mean-field",
    *,
    until: float | None = None,
    points: int | None = None,
    seed: int | None = None,
    replicates: int | Iterable[int] | None = None,
) -> Prediction:
    """Solve a theory's equations for the model. `seed` and `replicates` choose a random environment."""
    if theory not in THEORIES:
        raise ModelError(f"unknown theory '{theory}'. {suggestion(str(theory), THEORIES)}")
    times = output_times(require_model(model), until, points)
    if model.discrete and theory == "mean-field":
        from ibm.theory.discrete import predict_map

        return predict_map(model, times, seed, replicates)
    prediction: Prediction = import_module(THEORIES[theory]).predict(model, times)
    return prediction
