"""A check, or an invasion, at each point of a sweep."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

import ibm
from ibm.errors import ModelError, SimulationError, suggestion
from ibm.model import Model, arguments
from ibm.simulation.ensemble import Venue
from ibm.simulation.results.provenance import provenance
from ibm.simulation.results.sweeps import Map
from ibm.simulation.running.batches import Batch, Failure
from ibm.simulation.running.dispatch import gaps
from ibm.simulation.running.grids import Point, by_name, none_ran, require_no_clash
from ibm.simulation.running.pools import as_executor, lost_work, require_version
from ibm.simulation.running.progress import Progress
from ibm.theory.invasion import checked_invader
from ibm.theory.prediction import THEORIES

Finding = dict[str, Any] | Failure
_OF_INVASION = ("invader", "traits", "seed", "burn_in")
_TEXT = ("verdict", "reasons", "failure")


def make_map(model: Model, grid: list[Point], venue: Venue, options: dict[str, Any]) -> Map:
    options = _checked(model, options)
    names = [*_columns(options["against"]), "failure"]
    require_no_clash(grid[0], names)
    kinds = dict.fromkeys(_TEXT, pa.string()) | {"replicates": pa.int64()}
    schema = pa.schema(
        [
            *((name, pa.float64()) for name in grid[0]),
            *((name, kinds.get(name, pa.float64())) for name in names),
        ]
    )

    def batch(index: int, row: dict[str, Any]) -> Batch:
        return Batch(index, index + 1, {"table": pa.Table.from_pylist([grid[index] | row], schema)})

    with venue.keeper(model, provenance("map", model, options | {"values": by_name(grid)})) as keeper:
        if earlier := keeper.finished(Map):
            return earlier
        todo = {index: grid[index] for span in gaps(keeper.done(), len(grid)) for index in range(*span)}
        failures, done = {}, len(grid) - len(todo)
        with (
            Progress(len(grid), "point", at_once=True) as progress,
            closing(_findings(model, todo, venue, options)) as found,
        ):
            progress.show(done)
            for index, finding in found:
                if isinstance(finding, dict):
                    keeper.add(batch(index, finding))
                    keeper.flush()  # the next point may take long
                else:
                    failures[index] = finding
                progress.show(done := done + 1)
        if len(failures) == len(grid):
            raise none_ran(grid, failures)
        for index, failure in failures.items():
            keeper.add(batch(index, {"failure": str(failure)}))
        return keeper.result(Map, keeper.pieces())


def _checked(model: Model, given: dict[str, Any]) -> dict[str, Any]:
    """In the types of JSON, and with what all points must share fixed."""
    options = given | {"seed": arguments.chosen_seed(model, given["seed"])}
    against, known = options["against"], [*THEORIES, "invasion"]
    if against is not None and against not in known:
        raise ModelError(f"a sweep cannot check against {against!r:.60}. {suggestion(str(against), known)}")
    if against in (None, "invasion"):
        options["traits"] = checked_invader(model, options["invader"], options["traits"])
    if against is None and (
        unused := [k for k, v in options.items() if v is not None and k not in _OF_INVASION]
    ):
        raise ModelError(f"{unused[0]} has no meaning for a growth rate. Remove it, or give against.")
    if against is not None:
        tolerance = arguments.setting(model, "tolerance", options["tolerance"], 0.05)
        options["tolerance"] = arguments.positive_number("tolerance", tolerance)
    if isinstance(options["replicates"], Iterable):
        options["replicates"] = arguments.replicate_numbers(model, options["replicates"])
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}


def _columns(against: str | None) -> tuple[str, ...]:
    if against is None:
        return ("growth_rate", "standard_error", "storage_effect")
    if against == "invasion":
        return ("verdict", "predicted", "measured", "low", "high", "reasons")
    return ("verdict", "gap", "replicates", "reasons")


def _findings(
    model: Model, todo: dict[int, Point], venue: Venue, options: dict[str, Any]
) -> Generator[tuple[int, Finding], None, None]:
    if venue.executor is None:
        for index, point in todo.items():
            yield index, examine(model, point, options, venue.threads, ibm.__version__)
        return
    executor = as_executor(venue.executor)
    waiting = iter(todo.items())
    running: dict[Future[Finding], int] = {}
    try:
        while True:
            for index, point in islice(waiting, 1024 - len(running)):
                running[executor.submit(examine, model, point, options, 1, ibm.__version__)] = index
            if not running:
                return
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                try:
                    finding = future.result()
                except Exception as error:
                    raise lost_work(error) from error
                yield running.pop(future), finding
    finally:
        for future in running:
            future.cancel()


def examine(
    model: Model, point: Point, options: dict[str, Any], threads: int | None, version: str
) -> Finding:
    require_version(version)
    try:
        model = model.with_values(**point)
        if options["against"] is None:
            found = ibm.invasion(model, **{name: options[name] for name in _OF_INVASION})
            row: list[Any] = [
                found.growth_rate,
                found.standard_errors.get("growth_rate", 0),
                found.storage_effect,
            ]
        else:
            result: Any = ibm.check(model, threads=threads, **options)
            if options["against"] == "invasion":
                row = [result.predicted, result.measured, *result.band]
            else:
                row = [result.quantities["gap"].max(), result.replicates]
            row = [result.verdict, *row, " ".join(result.reasons)]
    except (ModelError, SimulationError) as failure:
        return failure
    return dict(zip(_columns(options["against"]), row, strict=True))
