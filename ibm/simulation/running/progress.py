"""A progress bar on standard error, shown only on a terminal and only once the work proves slow."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 0.5
_in_use = threading.Lock()  # work inside other work leaves the bar to the outer one


class Progress:
    def __init__(self, total: int, unit: str, *, at_once: bool = False) -> None:
        self._total, self._unit = total, unit
        self._due = time.monotonic() + (0 if at_once else _QUIET_SECONDS)
        self._bar: Any = None

    def __enter__(self) -> Progress:
        self._wanted = sys.stderr is not None and sys.stderr.isatty() and _in_use.acquire(blocking=False)
        return self

    def show(self, done: float) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                f"of {self._total:,} {self._unit}{'s' * (self._total != 1)}; time left",
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
                speed_estimate_period=600,
            )
            self._task = self._bar.add_task("", total=self._total, completed=done)
            self._bar.start()
        self._bar.update(self._task, completed=done)

    def __exit__(self, *_: object) -> None:
        try:
            if self._bar is not None:
                self._bar.stop()
        finally:
            if self._wanted:
                _in_use.release()
