"""Gathers the batches of a run in memory. `checkpoints` does the same in a folder."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from ibm.errors import SimulationError
from ibm.model import Model
from ibm.simulation.results.provenance import Provenance
from ibm.simulation.results.tabled import T
from ibm.simulation.running.batches import Batch, Totals
from ibm.simulation.running.dispatch import Span

Pieces = dict[str, Iterator[pa.Table]]
Receiver = Callable[[pd.DataFrame], None]
VALUES_IN_MEMORY = 200_000_000


class Memory:
    """Keeps batches until all are there."""

    def __init__(self, model: Model, about: Provenance) -> None:
        self.model, self.about = model, about
        self.totals = Totals()
        self._batches: list[Batch] = []
        self._values = 0

    def __enter__(self) -> Memory:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._batches = []

    def finished(self, kind: type[T]) -> T | None:
        """The result, if an earlier call has made all of it."""
        return None

    def done(self) -> list[Span]:
        return []

    def add(self, batch: Batch) -> None:
        self.totals.absorb(batch.totals)
        self._batches.append(Batch(batch.start, batch.stop, batch.tables))
        if (snapshots := batch.tables.get("individuals")) is not None:
            before, self._values = self._values, self._values + snapshots.num_rows * snapshots.num_columns
            if before <= VALUES_IN_MEMORY < self._values:
                raise SimulationError(
                    f"the snapshots pass the limit of {VALUES_IN_MEMORY:,} values in memory. Take fewer, or "
                    "stream them to a folder with out (--out)."
                )

    def tick(self) -> None:
        """Makes the batches safe, if that is due."""

    def flush(self) -> None:
        """Makes them safe now."""

    def pieces(self) -> Pieces:
        """Each table, in the order of the line."""
        batches = sorted(self._batches, key=lambda batch: batch.start)
        names = batches[0].tables if batches else ()
        return {name: iter([batch.tables[name] for batch in batches]) for name in names}

    def result(self, kind: type[T], pieces: Pieces) -> T:
        return kind(self.model, self.about, {name: pa.concat_tables(each) for name, each in pieces.items()})


class Relay(Memory):
    """Hands on each batch's table as it comes, and keeps only the outcomes and the totals."""

    def __init__(self, model: Model, about: Provenance, receive: Receiver) -> None:
        super().__init__(model, about)
        self._receive = receive

    def add(self, batch: Batch) -> None:
        self._receive(batch.tables["table"].to_pandas(strings_to_categorical=True, use_threads=False))
        super().add(replace(batch, tables={"outcomes": batch.tables["outcomes"]}))
