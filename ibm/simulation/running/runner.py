"""Runs replicates of one job on one thread, and records them."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from ibm._core.engine import Engine, Observables, Status
from ibm.errors import ModelError, SimulationError
from ibm.model import Model
from ibm.simulation.compiler import discrete, plan
from ibm.simulation.compiler.faults import explain_fault
from ibm.simulation.compiler.founders import Founders
from ibm.simulation.compiler.heredity import layouts
from ibm.simulation.compiler.observables import observation_plan
from ibm.simulation.recording.histograms import Histogram
from ibm.simulation.recording.records import Record
from ibm.simulation.recording.snapshots import Snapshots
from ibm.simulation.running.batches import Batch, Totals, labelled
from ibm.simulation.running.job import Job

BATCH_VALUES = 2_000_000  # about what a batch may hold, unless one replicate has more


def engine_factory(model: Model, max_individuals: int, founders: list[Founders]) -> Callable[[], Engine]:
    factory = discrete.engine_factory if model.discrete else plan.engine_factory
    return factory(model, max_individuals, founders)


class _Stopped(Exception):
    pass


class Runner:
    """Runs a job's replicates in order until its time is up. Other threads may `stop` it, or read a property.

    `spare` holds engines that this job's earlier runners have left.
    """

    def __init__(self, job: Job, point: int, start: int, seconds: float, spare: list[Engine]) -> None:
        self._job, self._point, self._start, self._seconds, self._spare = job, point, start, seconds, spare
        self._engine: Engine | None = None
        self._stopped = False
        self._done = 0
        self._busy = False
        self._effort: Counter[str] = Counter()

    def stop(self) -> None:
        self._stopped = True
        if engine := self._engine:
            engine.stop()

    @property
    def effort(self) -> dict[str, int]:
        """Of the engine at work, since it was made."""
        return engine.effort if (engine := self._engine) else {}

    @property
    def progress(self) -> float:
        """In replicates."""
        engine, stops = self._engine, self._job.stops
        whole, moments = divmod(engine.records if engine and self._busy else 0, len(stops))
        return self._done + whole + float(stops[max(moments - 1, 0)] / stops[-1])

    def run(self) -> Batch:
        job, failure = self._job, None
        shape = len(job.numbers), len(job.stops)
        record = Record.empty(
            job.model, *shape, count_events=job.count_events, observables=len(job.observables)
        )
        observer = _Observer(job, record, self._pause)
        try:
            self._fill(record, observer)
        except _Stopped:
            if job.histograms:  # the histograms hold part of a replicate
                self._done = 0
        except (ModelError, SimulationError) as error:
            failure = error
        else:
            engine, self._engine = self._engine, None
            if engine and not self._stopped and None in job.founders:
                self._spare.append(engine)
        self._engine = None
        batch = Batch(self._start, self._start + self._done, failure=failure)
        if self._done and not (failure and job.histograms):
            self._tabulate(record[: self._done], observer, batch)
        return batch

    def _fill(self, record: Record, observer: _Observer) -> None:
        job, began, step = self._job, time.perf_counter(), 1
        formulas = job.observables.values()
        observables = Observables(observation_plan(job.model, formulas)) if formulas else None
        while step > 0:
            first, engine = self._done, self._next_engine()
            numbers, before = job.numbers[first : first + step], engine.effort
            look = partial(observer.look, engine, first) if observer.needed else None
            self._busy = True
            done = engine.run(job.seed, numbers, job.stops, record[first : first + step], look, observables)
            self._busy = False
            self._done += done
            self._effort.update({name: value - before[name] for name, value in engine.effort.items()})
            if done < len(numbers):
                status = record.statuses[self._done]
                if status == Status.STOPPED:
                    raise _Stopped
                raise explain_fault(job.model, engine, status, numbers[done], job.seed)
            # At most twice as many as so far, since the first replicates may be the quick ones.
            seconds, values = time.perf_counter() - began, observer.snapshots.values
            used = max(seconds / self._seconds, values / BATCH_VALUES)
            step = min(int(self._done * (1 / max(used, 1 / 3) - 1)), len(job.numbers) - self._done)
            step = step if None in job.founders else min(step, 1)

    def _next_engine(self) -> Engine:
        job = self._job
        if None not in job.founders:
            founders = job.founders[int(job.numbers[self._done])]
            self._engine = engine_factory(job.model, job.max_individuals, founders)()
        elif self._engine is None:
            try:
                self._engine = self._spare.pop()
            except IndexError:
                self._engine = engine_factory(job.model, job.max_individuals, job.founders[None])()
        self._pause()
        return self._engine

    def _pause(self) -> None:
        if self._stopped:
            raise _Stopped

    def _tabulate(self, record: Record, observer: _Observer, batch: Batch) -> None:
        job, numbers = self._job, self._job.numbers[: self._done]
        if len(job.stops) > len(job.times):
            record = record.at(job.stops.searchsorted(job.times))
        tables = record.tables(job.model, numbers, job.times)
        if len(job.snapshots):
            tables["individuals"] = observer.snapshots.table(numbers)
        if job.observables:
            columns = {name: record.observed[..., index] for index, name in enumerate(job.observables)}
            tables["observed"] = record.by_time(numbers, job.times, columns)
        for histogram in observer.histograms.values():
            histogram.replicates, histogram.reached = self._done, int(record.lengths.min())
        batch.tables = {name: labelled(table, job.labels, self._point) for name, table in tables.items()}
        by_job = {(self._point, key): each for key, each in observer.histograms.items()}
        batch.totals = Totals(self._effort, by_job)


class _Observer:
    """Takes snapshots and histograms, while the engine pauses."""

    def __init__(self, job: Job, record: Record, pause: Callable[[], None]) -> None:
        self._job, self._record, self._pause = job, record, pause
        self.needed = bool(len(job.snapshots) or job.histograms)
        self._layouts = layouts(job.model) if self.needed else {}
        self._species = {name: index for index, name in enumerate(self._layouts)}
        self.snapshots = Snapshots(self._layouts)
        self.histograms = {
            key: Histogram.empty(len(job.times), edges) for key, edges in job.histograms.items()
        }
        self._snapshot_times = set(job.snapshots.tolist())
        sampled = job.times.tolist() if job.histograms else []
        self._moments = {time: moment for moment, time in enumerate(sampled)}

    def look(self, engine: Engine, first: int, run: int, stop: int) -> None:
        self._pause()  # an engine whose population is extinct does not look for itself
        job, now = self._job, float(self._job.stops[stop])
        if now in self._snapshot_times:
            for index, count in enumerate(self._record.counts[first + run, stop].tolist()):
                self.snapshots.add(first + run, now, index, count, partial(engine.individuals, index))
        if (moment := self._moments.get(now)) is None:
            return
        found = {}
        for key, edges in job.histograms.items():
            name, trait = key.split(".")
            if name not in found:
                found[name] = engine.morphs(self._species[name])
            rows, copies = found[name]
            self.histograms[key].add(moment, rows[:, self._layouts[name].column(trait)], edges, copies)
