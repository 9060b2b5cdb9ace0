"""Exact ensembles, from the arguments to the result, in memory or through a folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from ibm.errors import ModelError
from ibm.model import Model, arguments
from ibm.simulation.results.memory import VALUES_IN_MEMORY, Memory, Pieces
from ibm.simulation.results.provenance import Provenance, provenance
from ibm.simulation.results.runs import Runs
from ibm.simulation.running.batches import Failure, histogram_tables, without_failed
from ibm.simulation.running.dispatch import Dispatch
from ibm.simulation.running.job import Job, fingerprint, make_job
from ibm.simulation.running.pools import Elsewhere, Threads
from ibm.simulation.running.starts import Source, Start, read_start

Review = Callable[[Sequence[Job], int], None]  # takes the jobs, and how many replicates may run at once

# Limits on the numbers in a result's tables.
VALUES_ON_DISK = 100_000_000_000
VALUES_AT_ONCE = 50_000_000  # of one replicate, and of all histograms


@dataclass(frozen=True)
class Venue:
    """Where the work is done and kept. None of it changes the result."""

    threads: int | None = None
    executor: Executor | None = None
    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    resume: bool = False

    def __post_init__(self) -> None:
        if self.resume and self.out is None:
            raise ModelError("resume needs the folder of the unfinished run. Give it as out (--out).")
        if self.resume and self.overwrite:
            raise ModelError("resume keeps what is in the folder, and overwrite replaces it. Choose one.")

    def recalled(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """On resuming, an argument that is left out is the stored one. That matters most for the seed."""
        if not self.resume or self.out is None:
            return dict(given)
        from ibm.simulation.results.checkpoints import stored_arguments

        stored = stored_arguments(self.out)
        return {name: stored.get(name) if value is None else value for name, value in given.items()}

    def keeper(self, model: Model, about: Provenance) -> Memory:
        if self.out is None:
            return Memory(model, about)
        from ibm.simulation.results.checkpoints import Checkpoints

        return Checkpoints(model, about, self.out, overwrite=self.overwrite, resume=self.resume)


def simulate(
    model: Model,
    *,
    threads: int | None = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    start: Source | None = None,
    review: Review | None = None,
    **options: Any,
) -> Runs:
    """`options` are those of `make_job`. If the run proves slow, `review` may end it by raising."""
    venue = Venue(threads, executor, out, overwrite, resume)
    first = None if start is None else read_start(arguments.require_model(model), start)
    job = make_job(model, start=first, **venue.recalled(options))
    require_room([job], venue)
    with venue.keeper(model, provenance("runs", model, job.arguments() | start_argument(first))) as keeper:
        if earlier := keeper.finished(Runs):
            return earlier
        pieces, failures = run_jobs([job], venue, keeper, first, review)
        if failures:
            raise failures[0]
        return keeper.result(Runs, pieces)


def start_argument(start: Start | None) -> dict[str, str | None]:
    return {"start": fingerprint(start) if start else None}


def run_jobs(
    jobs: Sequence[Job | None],
    venue: Venue,
    keeper: Memory,
    start: Start | None,
    review: Review | None,
) -> tuple[Pieces, dict[int, Failure]]:
    """The tables of the jobs that ran well, and the failures of the others."""
    real = [job for job in jobs if job]
    threads = arguments.thread_count(real[0].model, venue.threads)
    pool = Threads(threads) if venue.executor is None else Elsewhere(venue.executor, threads)
    failures = Dispatch(jobs, keeper.done(), pool).run(keeper, review and partial(review, real, pool.slots))
    pieces = keeper.pieces()
    keeper.about["effort"] = dict(keeper.totals.effort)
    if real[0].histograms:
        pieces["histograms"] = histogram_tables(jobs, keeper.totals)
    if start:
        pieces["start"] = iter(
            [pa.Table.from_pandas(start.table, preserve_index=False).replace_schema_metadata()]
        )
    return {name: without_failed(each, failures) for name, each in pieces.items()}, failures


def require_room(jobs: Sequence[Job], venue: Venue) -> None:
    total = sum(job.replicate_values * len(job.numbers) for job in jobs)
    binned = sum(job.histogram_values for job in jobs)
    for what, values, limit, fix in [
        ("one replicate", jobs[0].replicate_values, VALUES_AT_ONCE, "Lower points."),
        ("the histograms", binned, VALUES_AT_ONCE, "Lower points, or the number of bins."),
        ("the result", total, VALUES_ON_DISK, "Lower points or replicates."),
        (
            "the result",
            total if venue.out is None else 0,
            VALUES_IN_MEMORY,
            "Lower points or replicates, or stream it to a folder with out (--out).",
        ),
    ]:
        if values > limit:
            raise ModelError(f"{what} would hold {values:,} values, past the limit of {limit:,}. {fix}")
