"""The results of some replicates, and how they add up to those of an ensemble."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ibm.errors import ModelError, SimulationError
from ibm.simulation.recording.histograms import Histogram
from ibm.simulation.running.job import Job

POINT = "#point"  # a column that says which job a row is of, until the rows of failed jobs are dropped
Failure = ModelError | SimulationError


@dataclass
class Totals:
    """What is summed over replicates."""

    effort: Counter[str] = field(default_factory=Counter)
    histograms: dict[tuple[int, str], Histogram] = field(default_factory=dict)  # by job and "species.trait"

    def absorb(self, other: Totals) -> None:
        self.effort.update(other.effort)
        for key, histogram in other.histograms.items():
            if self.histograms.setdefault(key, histogram) is not histogram:
                self.histograms[key].absorb(histogram)


@dataclass
class Batch:
    """The replicates from `start` up to `stop`, in the line of all replicates of all jobs."""

    start: int
    stop: int
    tables: dict[str, pa.Table] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)
    failure: Failure | None = None  # of the replicate at `stop`


def labelled(table: pa.Table, labels: Mapping[str, float], point: int) -> pa.Table:
    if not labels:
        return table
    for position, (name, value) in enumerate({**labels, POINT: point}.items()):
        table = table.add_column(position, name, pa.repeat(value, len(table)))
    return table


def without_failed(pieces: Iterable[pa.Table], failed: Collection[int]) -> Iterator[pa.Table]:
    """How far a failed job came depends on the threads, and its survivors are a biased sample."""
    for piece in pieces:
        if POINT in piece.column_names:
            if failed:
                piece = piece.filter(~np.isin(piece[POINT].to_numpy(), list(failed)))
            piece = piece.drop_columns(POINT)
        yield piece


def histogram_tables(jobs: Sequence[Job | None], totals: Totals) -> Iterator[pa.Table]:
    for point, job in enumerate(jobs):
        for key, edges in job.histograms.items() if job else ():
            if job and (histogram := totals.histograms.get((point, key))):
                yield labelled(
                    histogram.table(key, edges, job.times, job.model.system_size), job.labels, point
                )
