from ibm._core.engine import Status
from ibm._core.generations import Generations
from ibm.numerics.arrays import Floats

def rare_growth(
    residents: Generations, copy: Generations, invader: int, seed: int, replicate: int, growth: Floats
) -> tuple[Status, Generations]: ...
def establish(
    engine: Generations,
    invader: int,
    seed: int,
    replicate: int,
    burn_in: int,
    founders: int,
    threshold: int,
    steps: int,
) -> tuple[Status, int]: ...
