import numpy as np
from numpy.typing import NDArray

from ibm._core.engine import Engine
from ibm.simulation.compiler.morphs import MorphPlan
from ibm.simulation.compiler.plan import Plan

MAX_MORPHS: int
MOST_CHANCES_IN_LEAPS: int

class CountsEngine(Engine):
    def __init__(self, plan: Plan) -> None: ...

class SwitchingEngine(Engine):
    def __init__(self, plan: Plan, morphs: MorphPlan, other: Engine, most_rows: int) -> None: ...

class LeapSamplers:
    largest_mean: int
    def __init__(self, seed: int) -> None: ...
    def poisson(self, mean: float, out: NDArray[np.int64]) -> None: ...
    def heads(self, tosses: int, out: NDArray[np.int64]) -> None: ...
    @staticmethod
    def quantile(mean: float, score: float) -> int: ...
