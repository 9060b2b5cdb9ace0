"""`sweep`: runs, checks or invasions over many sets of parameter values."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import pyarrow as pa

from ibm.errors import ModelError
from ibm.model import Model, arguments
from ibm.simulation.compiler.heredity import layouts
from ibm.simulation.ensemble import Venue, require_room, run_jobs, start_argument
from ibm.simulation.recording.histograms import Wanted
from ibm.simulation.recording.snapshots import column_names
from ibm.simulation.results.provenance import provenance
from ibm.simulation.results.sweeps import Map, Sweep
from ibm.simulation.running.batches import Failure
from ibm.simulation.running.grids import Point, Values, by_name, none_ran, read_grid, require_no_clash
from ibm.simulation.running.job import Job, make_job
from ibm.simulation.running.starts import Source, Start, read_start
from ibm.workflows.long_runs import refuse_days


def sweep(
    model: Model,
    values: Values,
    *,
    until: float | None = None,
    points: int | None = None,
    replicates: int | Iterable[int] | None = None,
    seed: int | None = None,
    max_individuals: int | None = None,
    start: Source | None = None,
    snapshots: Iterable[float] | float | None = None,
    histograms: Wanted = None,
    observe: Mapping[str, str] | None = None,
    count_events: bool = False,
    against: str | None = None,
    tolerance: float | None = None,
    max_replicates: int | None = None,
    invader: str | None = None,
    traits: Mapping[str, float] | None = None,
    burn_in: float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    force: bool = False,
) -> Sweep | Map:
    """Simulate the model at every combination of `values`, as in {"width": [0.3, 0.4]}, or at a table's rows.

    All points share the seed, and the other arguments are those of `simulate`. With `against`, run `check` at
    each point instead; with `invader` alone, `invasion`. Either gives a map, with a row for each point.
    A point that fails is listed in `.failures`, and the others go on.
    """
    grid = read_grid(arguments.require_model(model), values)
    venue = Venue(threads, executor, out, overwrite, resume)
    shared = {"until": until, "points": points, "replicates": replicates, "seed": seed}
    shared["max_individuals"] = max_individuals
    of_runs = {"snapshots": snapshots, "histograms": histograms, "observe": observe}
    of_runs |= {"count_events": count_events or None}
    of_maps = {"against": against, "tolerance": tolerance, "max_replicates": max_replicates}
    of_maps |= {"invader": invader, "traits": traits, "burn_in": burn_in}  # type: ignore[dict-item]
    result: Sweep | Map
    if against is None and invader is None:
        _refuse(of_maps, "Give against or invader too.")
        first = None if start is None else read_start(model, start)
        result = _simulate(model, grid, venue, first, venue.recalled(shared | of_runs), force)
        result._warn_of_explosions()
    else:
        from ibm.workflows.maps import make_map

        _refuse(of_runs | {"start": start}, "A map keeps no runs: leave out against and invader.")
        result = make_map(model, grid, venue, venue.recalled(shared | of_maps))
    if failed := len(result.failures):
        warnings.warn(f"{failed:,} of {len(grid):,} points failed. See .failures.", stacklevel=2)
    return result


def _refuse(unused: Mapping[str, Any], advice: str) -> None:
    if given := [name for name, value in unused.items() if value is not None and value is not False]:
        raise ModelError(f"{given[0]} has no meaning in this sweep. {advice}")


def _simulate(
    model: Model, grid: list[Point], venue: Venue, start: Start | None, options: dict[str, Any], force: bool
) -> Sweep:
    jobs, failures = _jobs(model, grid, venue, start, options)
    real = [job for job in jobs if job]
    if not real:
        raise none_ran(grid, failures)
    require_room(real, venue)
    stored = real[0].arguments() | start_argument(start) | {"values": by_name(grid)}
    # The model's [run] table may make these depend on the swept values.
    ends = sorted({float(job.times[-1]) for job in real})
    for name, found in [
        ("until", ends),
        ("points", {len(job.times) for job in real}),
        ("max_individuals", {job.max_individuals for job in real}),
    ]:
        stored[name] = stored[name] if len(found) == 1 else None
    with venue.keeper(model, provenance("sweep", model, stored) | {"ends": ends}) as keeper:
        if earlier := keeper.finished(Sweep):
            return earlier
        pieces, later = run_jobs(jobs, venue, keeper, start, None if force else refuse_days)
        failures |= later
        if len(failures) == len(grid):
            raise none_ran(grid, failures)
        messages = [str(failures[index]) if index in failures else None for index in range(len(grid))]
        pieces["grid"] = iter([pa.table(by_name(grid) | {"failure": pa.array(messages, pa.string())})])
        return keeper.result(Sweep, pieces)


def _jobs(
    model: Model, grid: list[Point], venue: Venue, start: Start | None, options: dict[str, Any]
) -> tuple[list[Job | None], dict[int, Failure]]:
    options["seed"] = arguments.chosen_seed(model, options["seed"])
    listed = start.replicates if start and options["replicates"] is None else options["replicates"]
    options["replicates"] = arguments.replicate_numbers(model, listed)
    for name in ("snapshots", "histograms"):
        if isinstance(options[name], Iterator):
            options[name] = list(options[name])
    jobs: list[Job | None] = []
    failures: dict[int, Failure] = {}
    first: Job | None = None
    for index, point in enumerate(grid):
        try:
            job = replace(make_job(model.with_values(**point), start=start, **options), labels=point)
        except ModelError as failure:
            failures[index] = failure
            jobs.append(None)
            continue
        if first is None:
            first = job
            require_no_clash(point, _columns(job))
            require_room([job] * (len(grid) - index), venue)  # before the time that the other jobs take
            if None in job.founders:
                options["replicates"] = 1  # the others share this one's numbers
        jobs.append(replace(job, numbers=first.numbers))
    return jobs, failures


def _columns(job: Job) -> list[str]:
    traits = [name for species in job.model.species.values() for name in species.trait_names]
    return [
        *("replicate", "time", "species", "count", "density", "status", "events", "failure"),
        *(f"{name}_{kind}" for name in traits for kind in ("mean", "var")),
        *(name for each in layouts(job.model).values() for name in column_names(each) if len(job.snapshots)),
        *["trait", "low", "high"] * bool(job.histograms),
        *["event"] * job.count_events,
        *job.observables,
    ]
