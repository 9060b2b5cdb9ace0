"""A user's executor, watched: its workers must run our code, and its troubles become our messages."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, TypeVar

from ibm.errors import SimulationError
from ibm.simulation.build import BUILD, Build, in_words
from ibm.simulation.results.provenance import PLATFORM

T = TypeVar("T")
_ASK_SECONDS = 10  # without a result, before a Dask scheduler is asked for its workers
_SILENT_SECONDS = 45  # before silence is reported
_RESUME = "A run with out (--out) keeps what has finished: continue it with resume (--resume)."


class Workers:
    def __init__(self, given: Any) -> None:
        self._client = given if hasattr(given, "get_executor") else None  # Dask's
        self._executor = given if self._client is None else given.get_executor(pure=False)
        self._builds = [_own_build()]
        self._heard = time.monotonic()
        self._reported = False

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[tuple[Build, T]]:
        try:
            return self._executor.submit(partial(on_worker, BUILD["source"], function), *arguments)  # type: ignore[no-any-return]
        except Exception as error:
            raise _lost(error) from error

    def result(self, future: Future[tuple[Build, T]]) -> T:
        if future.cancelled():
            raise SimulationError(
                f"the executor dropped its work: it has shut down, or lost its scheduler. {_RESUME}"
            )
        try:
            build, value = future.result()
        except SimulationError as error:
            raise SimulationError(f"{error} {_RESUME}") from error
        except Exception as error:
            raise _lost(error) from error
        self._heard, self._reported = time.monotonic(), False
        if build not in self._builds:
            self._builds.append(build)
            _warn_of_build(build)
        return value

    def wait(self, futures: Collection[Future[Any]]) -> None:
        """For a moment, or until one is done."""
        wait(futures, 0.1, FIRST_COMPLETED)
        silence = time.monotonic() - self._heard
        if silence < (_SILENT_SECONDS if self._client is None else _ASK_SECONDS):
            return
        if any(future.done() for future in futures):
            return
        if self._client is not None:
            idle, message = not self._ask_for_workers(), "the cluster has no workers. Waiting for them."
        else:
            idle = not any(future.running() for future in futures)
            message = (
                f"the executor has shown no sign of work for {_SILENT_SECONDS} s. Check that it has workers."
            )
        if idle and not self._reported:
            warnings.warn(message, stacklevel=2)
        self._heard, self._reported = time.monotonic(), idle

    def _ask_for_workers(self) -> Any:
        try:
            return self._client.nthreads(callback_timeout=_SILENT_SECONDS)  # type: ignore[union-attr]
        except Exception as error:
            raise SimulationError(f"the cluster's scheduler no longer answers. {_RESUME}") from error


def on_worker(source: str, function: Callable[..., T], *arguments: Any) -> tuple[Build, T]:
    if source != BUILD["source"]:
        raise SimulationError(
            f"a worker has other source code of ibm: its hash is {BUILD['source']:.12}, not {source:.12}. "
            "Install the same on all, and restart them."
        )
    return _own_build(), function(*arguments)


def _own_build() -> Build:
    return in_words(BUILD) | {"the platform": PLATFORM}


def _warn_of_build(build: Build) -> None:
    differences = [
        f"{name} is {build[name]}, not {own}" for name, own in _own_build().items() if build[name] != own
    ]
    warnings.warn(
        f"a worker has another build: {'; '.join(differences)}. Its results have the right distribution, "
        "but the seed may not give them again. Install one wheel on all.",
        stacklevel=3,
    )


def _lost(error: Exception) -> SimulationError:
    advice = "Install the same ibm on all workers. " * isinstance(error, ImportError)
    cause = f"{type(error).__name__}: {error}"
    return SimulationError(f"the executor could not do its work ({cause:.300}). {advice}{_RESUME}")
