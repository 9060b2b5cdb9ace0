"""The result of `simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.simulation.recording.records import Integers, Record
from ibm.simulation.results.provenance import provenance
from ibm.simulation.results.tabled import Tabled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Runs(Tabled):
    """Replicate runs of one model.

    Always there: `table`, `outcomes`, `extinctions`, `events`, `effort`, `seed`, `model` and `provenance`.
    On request: `individuals`, `histograms`, `observed` and `event_counts`.
    """

    _fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "events")
    reported: ClassVar[tuple[str, ...]] = (*_fixed, "outcomes", "extinctions", "table")

    @staticmethod
    def from_records(
        model: Model,
        seed: int,
        numbers: Integers,
        times: Floats,
        records: Sequence[Record],
        method: str = "substitution",
    ) -> Runs:
        """For a method that fills records without an engine."""
        first, parts = 0, []
        for record in records:
            parts.append(record.tables(model, numbers[first : first + len(record.lengths)], times))
            first += len(record.lengths)
        arguments = {
            "until": float(times[-1]),
            "points": len(times),
            "replicates": numbers.tolist(),
            "seed": seed,
        }
        tables = {name: pa.concat_tables(part[name] for part in parts) for name in parts[0]}
        return Runs(model, provenance("runs", model, arguments, method), tables)

    @property
    def method(self) -> str:
        return str(self.provenance["method"])

    @cached_property
    def events(self) -> int:
        """How many events really happened."""
        return sum(sum(piece["events"].to_numpy().tolist()) for piece in self._pieces("outcomes", ["events"]))

    @property
    def effort(self) -> dict[str, int]:
        """Counts of the engine's work beside the events. They are for tuning, and may change with it."""
        return dict(self.provenance.get("effort", {}))

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """replicate, status, events."""
        return self._frame("outcomes")

    @cached_property
    def extinctions(self) -> pd.DataFrame:
        """replicate, species, time: when it last died out, or NaN if it lives at the end."""
        return self._frame("extinctions")

    @cached_property
    def individuals(self) -> pd.DataFrame:
        """replicate, time, species, and each trait, breeding value and age."""
        return self._frame("individuals", "snapshots=[times]")

    @cached_property
    def histograms(self) -> pd.DataFrame:
        """time, species, trait, low, high, density: the ensemble's mean density in each bin."""
        return self._frame("histograms", "histograms=True")

    @cached_property
    def observed(self) -> pd.DataFrame:
        """replicate, time, and each observable."""
        return self._frame("observed", 'observe={"name": "formula"}')

    @cached_property
    def event_counts(self) -> pd.DataFrame:
        """replicate, time, event, count: how often it has happened since the start."""
        return self._frame("event_counts", "count_events=True")

    @cached_property
    def _too_large(self) -> int:
        statuses = (piece["status"] for piece in self._pieces("outcomes", ["status"]))
        return sum(pc.sum(pc.equal(each, "too large"), min_count=0).as_py() for each in statuses)

    def _warn_of_explosions(self) -> None:
        """A user's own average over the table would leave them out."""
        if self._too_large:
            message = f"{self._too_large:,} of the replicates grew too large, and have no later rows."
            warnings.warn(f"{message} See .outcomes.", stacklevel=3)

    def summary(self) -> str:
        from ibm.simulation.results.summaries import summarise

        return summarise(self)

    def plot(self) -> Figure:
        from ibm.plots.runs import plot_runs

        return plot_runs(self)
