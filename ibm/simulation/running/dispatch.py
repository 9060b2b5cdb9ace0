"""Shares out the replicates of one job or of several, and gathers the batches.

All replicates of all jobs stand in one line. A runner returns as many of its share as fit in its time, and
the rest goes back to the queue: so quick replicates cost little, and slow ones are saved one by one.
"""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import wait
from typing import Protocol

from ibm.progress import Progress
from ibm.simulation.running.batches import Batch, Failure
from ibm.simulation.running.job import Job
from ibm.simulation.running.pools import ExecutorPool, Task, ThreadPool
from ibm.simulation.running.runner import BATCH_VALUES
from ibm.simulation.slow_paths import SlowPathWatch

Span = tuple[int, int]
_GRACE_SECONDS = 0.4  # for stopped runners to hand in the replicates that they had finished


class Sink(Protocol):
    def add(self, batch: Batch) -> None: ...

    def tick(self) -> None:
        """Called several times a second."""


class Dispatch:
    def __init__(
        self, jobs: Sequence[Job | None], done: Iterable[Span], pool: ThreadPool | ExecutorPool
    ) -> None:
        """A job of None is skipped, and so are the spans that are `done`."""
        self._jobs, self._pool = jobs, pool
        self._each = next(len(job.numbers) for job in jobs if job)
        self._total = self._each * len(jobs)
        self._queue = gaps(done, self._total)
        self._share = math.ceil(sum(stop - start for start, stop in self._queue) / pool.shares)
        self._tasks: list[Task] = []
        self._failures: dict[int, tuple[int, Failure]] = {}  # by job, the first in line, and its place
        self._watch = SlowPathWatch()

    def run(self, sink: Sink, review: Callable[[], None] | None = None) -> dict[int, Failure]:
        """Returns the failure of each job that has one. `review` is called once if the work proves slow."""
        pace = _Pace(self._progress(), self._total)
        try:
            with Progress(self._total, "replicate") as progress:
                self._submit()
                while self._tasks:
                    self._pool.wait(self._tasks)
                    for task in [each for each in self._tasks if each.future.done()]:
                        if task in self._tasks:  # else a failure has just made it moot
                            self._receive(task, sink)
                    sink.tick()
                    for task in self._tasks:
                        if task.runner and (job := self._jobs[task.start // self._each]):
                            self._watch.look(job.model, task.runner.effort)
                    progress.show(done := self._progress())
                    if review and self._tasks and pace.is_slow(done):
                        once, review = review, None
                        once()
        except BaseException:
            self._abandon(sink)
            raise
        finally:
            self._pool.close()
        return {point: failure for point, (_, failure) in sorted(self._failures.items())}

    def _submit(self) -> None:
        while self._queue and len(self._tasks) < self._pool.slots:
            start, stop = heapq.heappop(self._queue)
            point, first = divmod(start, self._each)
            job = None if self._is_moot(start) else self._jobs[point]
            end = min(stop, (point + 1) * self._each)
            if job:
                end = min(end, start + max(1, min(self._share, BATCH_VALUES // job.replicate_values)))
                self._tasks.append(self._pool.submit(job.only(first, first + end - start), point, start))
            if end < stop:
                heapq.heappush(self._queue, (end, stop))

    def _is_moot(self, start: int) -> bool:
        """Replicates before a failure still run, so that the first is reported, whoever was quicker."""
        failure = self._failures.get(start // self._each)
        return failure is not None and start >= failure[0]

    def _receive(self, task: Task, sink: Sink) -> None:
        self._tasks.remove(task)
        batch = self._pool.batch(task)
        if batch.failure:
            self._failures[task.start // self._each] = (batch.stop, batch.failure)
            for other in [each for each in self._tasks if self._is_moot(each.start)]:
                other.cancel()
                self._tasks.remove(other)
        elif batch.stop < task.stop:
            heapq.heappush(self._queue, (batch.stop, task.stop))
        try:
            self._submit()  # first, so that the workers go on while the batch is written
        finally:
            if batch.tables:
                sink.add(batch)
        if (self._tasks or self._queue) and (job := self._jobs[task.start // self._each]):
            self._watch.add(job.model, batch.totals.effort)

    def _progress(self) -> float:
        left = sum(stop - start for start, stop in self._queue)
        left += sum(task.stop - task.start for task in self._tasks)
        return self._total - left + sum(task.runner.progress for task in self._tasks if task.runner)

    def _abandon(self, sink: Sink) -> None:
        for task in self._tasks:
            task.cancel()
        futures = [task.future for task in self._tasks if not task.future.cancelled()]
        done = wait(futures, _GRACE_SECONDS).done
        good = {future for future in done if not future.cancelled() and not future.exception()}
        for task in self._tasks:
            if task.future in good and (batch := self._pool.batch(task)).tables:
                sink.add(batch)


class _Pace:
    """Watches the first minute of the work, a second at a time."""

    def __init__(self, done: float, total: int) -> None:
        self._began = self._then = time.monotonic()
        self._done, self._total = done, total

    def is_slow(self, done: float) -> bool:
        """Whether the rest would take hours at the latest pace."""
        now = time.monotonic()
        if not self._then + 1 < now < self._began + 60:
            return False
        speed = (done - self._done) / (now - self._then)
        self._done, self._then = done, now
        return speed * 3 * 3600 < self._total - done


def gaps(done: Iterable[Span], total: int) -> list[Span]:
    """What is missing from the line, in order."""
    found, reached = [], 0
    for start, stop in [*sorted(done), (total, total)]:
        if start > reached:
            found.append((reached, start))
        reached = max(reached, stop)
    return found
