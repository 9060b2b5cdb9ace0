"""`simulate`: replicate runs of a model."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ibm._core.engine import Engine
from ibm.model import Model, arguments, limits
from ibm.simulation.faults import explain_fault
from ibm.simulation.founders import Founders, model_founders
from ibm.simulation.heredity import layouts
from ibm.simulation.records import Record
from ibm.simulation.runs import Runs


def engine_factory(model: Model, max_individuals: int, founders: list[Founders]) -> Callable[[], Engine]:
    if model.discrete:
        from ibm.simulation.discrete import engine_factory
    else:
        from ibm.simulation.plan import engine_factory
    return engine_factory(model, max_individuals, founders)


def default_max_individuals(model: Model, founders: list[Founders]) -> int:
    stored = any(layout.columns for layout in layouts(model).values())
    return max(20_000_000 if stored else 100_000_000, 4 * sum(each.count for each in founders))


def simulate(
    model: Model,
    *,
    until: float | None = None,
    points: int | None = None,
    replicates: int | Iterable[int] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_individuals: int | None = None,
    count_events: bool = False,
) -> Runs:
    """Simulate every individual of the model, exactly."""
    times = arguments.output_times(model, until, points)
    numbers = np.array(arguments.replicate_numbers(model, replicates), np.int64)
    seed = arguments.chosen_seed(model, seed)
    workers = arguments.thread_count(model, threads)
    founders = model_founders(model)
    most = arguments.setting(
        model, "max_individuals", max_individuals, default_max_individuals(model, founders)
    )
    make = engine_factory(
        model, arguments.whole_number("max_individuals", most, 1, limits.INDIVIDUALS), founders
    )
    local = threading.local()

    def run(batch: np.ndarray) -> Record:
        if not hasattr(local, "engine"):
            local.engine = make()
        record = Record.empty(model, len(batch), len(times), count_events=count_events)
        done = local.engine.run(seed, batch, times, record)
        if done < len(batch):
            raise explain_fault(model, local.engine, record.statuses[done], batch[done], seed)
        return record

    with ThreadPoolExecutor(workers) as pool:
        records = list(pool.map(run, np.array_split(numbers, min(len(numbers), 8 * workers))))
    return Runs.from_records(model, seed, numbers, times, records)
