"""Who is there at the start."""

from dataclasses import dataclass

from ibm.model import Model
from ibm.numerics.arrays import Floats


@dataclass(frozen=True)
class Founders:
    """Of one species. Without rows, they are drawn as the model file says."""

    count: int
    rows: Floats | None = None  # [individual, column of the species' Layout]


def model_founders(model: Model) -> list[Founders]:
    return [Founders(species.count) for species in model.species.values()]
