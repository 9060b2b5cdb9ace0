"""The result of `simulate`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from ibm.model import Model
from ibm.model.operators import Floats
from ibm.result import Result
from ibm.simulation.records import Integers, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATUSES = np.array(["finished", "extinct", "too large"])


@dataclass(frozen=True, repr=False, eq=False)
class Runs(Result):
    model: Model
    seed: int
    table: pd.DataFrame
    outcomes: pd.DataFrame
    events: int

    _reported: ClassVar[tuple[str, ...]] = ("seed", "events", "outcomes", "table")

    @staticmethod
    def from_records(
        model: Model, seed: int, numbers: Integers, times: Floats, records: list[Record]
    ) -> Runs:
        record = Record(
            *(np.concatenate([getattr(each, key.name) for each in records]) for key in fields(Record))
        )
        shape = record.counts.shape
        columns = {
            "replicate": np.repeat(numbers, shape[1] * shape[2]),
            "time": np.tile(np.repeat(times, shape[2]), shape[0]),
            "species": pd.Series(list(model.species)).array.take(
                np.tile(np.arange(shape[2]), shape[0] * shape[1])
            ),
            "count": record.counts.ravel(),
            "density": record.counts.ravel() / model.system_size,
        }
        moments = iter(np.moveaxis(record.moments, 2, 0))
        for index, species in enumerate(model.species.values()):
            for name in (f"{trait}_{kind}" for trait in species.trait_names for kind in ("mean", "var")):
                columns.setdefault(name, np.full(record.counts.size, np.nan))[index :: shape[2]] = next(
                    moments
                ).ravel()
        reached = np.repeat(np.arange(shape[1]) < record.lengths[:, None], shape[2])
        events = record.fired.max(axis=1, initial=0).sum(axis=1)
        outcomes = pd.DataFrame({"replicate": numbers, "status": STATUSES[record.statuses], "events": events})
        return Runs(
            model, seed, pd.DataFrame(columns)[reached].reset_index(drop=True), outcomes, int(events.sum())
        )

    def summary(self) -> str:
        return f"{len(self.outcomes)} replicates, {self.events:,} events, seed {self.seed}"

    def plot(self) -> Figure:
        from ibm.plots.runs import plot_runs

        return plot_runs(self)
