"""`simulate`: the one door to the exact engines and to the approximation that has its own name."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal

from ibm.errors import ModelError, suggestion
from ibm.model import Model
from ibm.simulation import ensemble
from ibm.simulation.recording.histograms import Wanted
from ibm.simulation.results.runs import Runs
from ibm.simulation.running.job import make_job
from ibm.simulation.running.starts import Source
from ibm.workflows.long_runs import refuse_days

METHODS = ("exact", "substitution")


def simulate(
    model: Model,
    *,
    until: float | None = None,
    points: int | None = None,
    replicates: int | Iterable[int] | None = None,
    seed: int | None = None,
    method: Literal["exact", "substitution"] = "exact",
    max_individuals: int | None = None,
    start: Source | None = None,
    snapshots: Iterable[float] | float | None = None,
    histograms: Wanted = None,
    observe: Mapping[str, str] | None = None,
    count_events: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    force: bool = False,
) -> Runs:
    """Simulate every individual of the model, in replicate runs.

    Args:
        until: The last time. This and the next three default to the model's [run] table.
        points: How many equally spaced times to record.
        replicates: How many replicates, or a list of their numbers.
        seed: With the model and a replicate's number, it fixes that replicate's path.
        method: "substitution" approximates evolution by rare mutations, one invasion at a time.
        max_individuals: A replicate that grows past this stops, as "too large".
        start: A table of individuals (species, traits, and optionally count and age), or another run.
        snapshots: Times at which to keep every individual, in `.individuals`.
        histograms: True, or edges by trait as in {"fish.x": [0, 0.5, 1]}, for `.histograms`.
        observe: Formulas by name, as in {"biomass": "sum(fish, other.size)"}, for `.observed`.
        count_events: Whether to count each kind of event, in `.event_counts`.
        threads: How many replicates run at once; by default one for each core.
        executor: A `concurrent.futures.Executor` or a Dask client, to run them instead.
        out: A folder that the results stream to. Finished replicates survive an interruption there.
        overwrite: Whether to replace the results in that folder.
        resume: Whether to finish the run in that folder.
        force: Whether to run even if that would take days.
    """
    if method not in METHODS:
        raise ModelError(f"there is no method {method!r:.60}. {suggestion(str(method), METHODS)}")
    shared: dict[str, Any] = {"until": until, "points": points, "replicates": replicates, "seed": seed}
    only_exact: dict[str, Any] = {
        "max_individuals": max_individuals,
        "start": start,
        "snapshots": snapshots,
        "histograms": histograms,
        "observe": observe,
        "count_events": count_events or None,
        "executor": executor,
        "resume": resume,
    }
    if method == "exact":
        review = None if force else refuse_days
        runs = ensemble.simulate(
            model, threads=threads, out=out, overwrite=overwrite, review=review, **shared, **only_exact
        )
        runs._warn_of_explosions()
        return runs
    for name, value in only_exact.items():
        if value is not None and value is not False:
            raise ModelError(f"{name} needs the exact method: the substitution method has no use for it.")
    return _substitutions(model, shared, out, overwrite)


def _substitutions(
    model: Model, options: Mapping[str, Any], out: str | os.PathLike[str] | None, overwrite: bool
) -> Runs:
    from ibm.simulation.results.folders import require_free
    from ibm.workflows.substitution import simulate_substitutions

    job = make_job(model, **options)
    ensemble.require_room([job], ensemble.Venue())
    if out is not None:
        require_free(out, overwrite)
    runs = simulate_substitutions(model, job.times, job.numbers.tolist(), job.seed)
    if out is not None:
        runs.save(out, overwrite=overwrite)
    return runs
