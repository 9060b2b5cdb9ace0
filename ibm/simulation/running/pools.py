"""Where batches run: on this machine's threads, or on a user's executor."""

from __future__ import annotations

import uuid
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, cast

from ibm._core.engine import Engine
from ibm.simulation.running.batches import Batch
from ibm.simulation.running.job import Job
from ibm.simulation.running.runner import Runner
from ibm.simulation.running.workers import Workers

# Those at work in this process for an executor, so that one made of threads can be interrupted too.
_active: dict[str, Runner] = {}


@dataclass(frozen=True, eq=False)
class Task:
    future: Future[Any]  # its pool reads the batch from it
    start: int
    stop: int
    runner: Runner | None = None
    token: str = ""

    def cancel(self) -> None:
        self.future.cancel()
        if runner := self.runner or _active.get(self.token):
            runner.stop()


class ThreadPool:
    def __init__(self, threads: int) -> None:
        self.slots = threads
        self.shares = 4 * threads if threads > 1 else 1
        self._executor = ThreadPoolExecutor(threads, "ibm")
        self._spare: tuple[int, list[Engine]] = (-1, [])

    def submit(self, job: Job, point: int, start: int) -> Task:
        if self._spare[0] != point:
            self._spare = (point, [])
        runner = Runner(job, point, start, 0.25, self._spare[1])
        return Task(self._executor.submit(runner.run), start, start + len(job.numbers), runner)

    def wait(self, tasks: list[Task]) -> None:
        wait([task.future for task in tasks], 0.1, FIRST_COMPLETED)

    def batch(self, task: Task) -> Batch:
        return cast(Batch, task.future.result())

    def close(self) -> None:
        self._executor.shutdown(wait=False)


class ExecutorPool:
    """An executor does not tell how many workers it has, so it is offered work for many."""

    def __init__(self, executor: Any, threads: int) -> None:
        self.slots = self.shares = max(256, threads)
        self._workers = Workers(executor)

    def submit(self, job: Job, point: int, start: int) -> Task:
        token = uuid.uuid4().hex
        future = self._workers.submit(run_batch, job, point, start, token)
        return Task(future, start, start + len(job.numbers), token=token)

    def wait(self, tasks: list[Task]) -> None:
        self._workers.wait([task.future for task in tasks])

    def batch(self, task: Task) -> Batch:
        return cast(Batch, self._workers.result(task.future))

    def close(self) -> None:
        """The executor stays the user's."""


def run_batch(job: Job, point: int, start: int, token: str) -> Batch:
    _active[token] = runner = Runner(job, point, start, 2.0, [])
    try:
        return runner.run()
    finally:
        _active.pop(token, None)
