from collections.abc import Callable
from enum import IntEnum
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from ibm.simulation.compiler.observables import ObservationPlan
from ibm.simulation.recording.records import Record

BUILD: dict[str, str]

class Status(IntEnum):
    RUNNING = 0
    EXTINCT = 1
    TOO_LARGE = 2
    STOPPED = 3
    BAD_VALUE = 4
    UNBOUNDED = 5
    OUT_OF_MEMORY = 6
    PILED_UP = 7
    CROWDED = 8

class _Fault(TypedDict):
    formula: int
    value: float
    time: float
    actor: list[float]
    partner: list[float]

class Observables:
    def __init__(self, plan: ObservationPlan) -> None: ...

class Engine:
    @property
    def records(self) -> int: ...
    @property
    def fault(self) -> _Fault: ...
    @property
    def pile_up(self) -> tuple[int, float]: ...
    @property
    def effort(self) -> dict[str, int]: ...
    def individuals(self, species: int) -> NDArray[np.float64] | None: ...
    def morphs(self, species: int) -> tuple[NDArray[np.float64], NDArray[np.int64] | None]: ...
    def stop(self) -> None: ...
    def run(
        self,
        seed: int,
        replicates: NDArray[np.int64],
        times: NDArray[np.float64],
        record: Record,
        observer: Callable[[int, int], None] | None = None,
        observables: Observables | None = None,
    ) -> int: ...
