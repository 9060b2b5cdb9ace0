"""Where batches run: on this machine's threads, or on a user's executor."""

from __future__ import annotations

import uuid
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from ibm._core.engine import Engine
from ibm.errors import ModelError, SimulationError
from ibm.simulation.running.batches import Batch
from ibm.simulation.running.job import Job
from ibm.simulation.running.runner import Runner
from ibm.version import __version__

# Those at work in this process for an executor, so that one made of threads can be interrupted too.
_active: dict[str, Runner] = {}


@dataclass(frozen=True, eq=False)
class Task:
    future: Future[Batch]
    start: int
    stop: int
    runner: Runner | None = None
    token: str = ""

    def cancel(self) -> None:
        self.future.cancel()
        if runner := self.runner or _active.get(self.token):
            runner.stop()


class ThreadPool:
    local = True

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

    def close(self) -> None:
        self._executor.shutdown(wait=False)


class ExecutorPool:
    """An executor does not tell how many workers it has, so it is offered work for many."""

    local = False

    def __init__(self, executor: Any, threads: int) -> None:
        self.slots = self.shares = max(256, threads)
        self._executor = as_executor(executor)

    def submit(self, job: Job, point: int, start: int) -> Task:
        token = uuid.uuid4().hex
        future = self._executor.submit(run_batch, job, point, start, token, __version__)
        return Task(future, start, start + len(job.numbers), token=token)

    def close(self) -> None:
        """The executor stays the user's."""


def as_executor(given: Any) -> Executor:
    if hasattr(given, "get_executor"):  # a Dask client
        given = given.get_executor(pure=False)
    if isinstance(given, type) or not hasattr(given, "submit"):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {given!r:.60}."
        )
    return given  # type: ignore[no-any-return]


def lost_work(error: Exception) -> SimulationError:
    if isinstance(error, SimulationError):
        return SimulationError(str(error))
    return SimulationError(f"the executor could not do its work ({type(error).__name__}: {error}).")


def require_version(version: str) -> None:
    if version != __version__:
        raise SimulationError(f"a worker has ibm {__version__}, not {version}. Install the same on all.")


def run_batch(job: Job, point: int, start: int, token: str, version: str) -> Batch:
    require_version(version)
    _active[token] = runner = Runner(job, point, start, 2.0, [])
    try:
        return runner.run()
    finally:
        _active.pop(token, None)
