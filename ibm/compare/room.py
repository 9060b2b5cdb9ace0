"""The memory that a check needs. benchmarks/test_check.py measures it."""

from ibm.errors import ModelError
from ibm.machine import usable_memory
from ibm.model import Model

MOST_VALUES = 100_000_000
VALUE_BYTES = 25
REPLICATE_BYTES = 100  # for its number and its outcome
POINT_BYTES = 1000  # for each quantity's theory, band, table and figure
BASE_BYTES = 400_000_000  # Python, the libraries, and the blocks that are worked on


def require_memory(model: Model, replicates: int, points: int, ensembles: int) -> None:
    quantities = sum(1 + 2 * len(each.traits) for each in model.species.values())
    values = replicates * points * quantities
    held = f"{values:,} values (replicates × points × quantities)"
    if values > MOST_VALUES:
        raise ModelError(
            f"this check would hold {held}, which is past the limit of {MOST_VALUES:,}. "
            "Lower the points or the replicates."
        )
    each = VALUE_BYTES * values + REPLICATE_BYTES * replicates + POINT_BYTES * points * quantities
    if (need := BASE_BYTES + ensembles * each) > (allowed := usable_memory()):
        raise ModelError(
            f"this check would need {need / 1e9:.3g} GB of memory, for {held}"
            f"{f' at each of {ensembles} sizes' * (ensembles > 1)}, and this machine allows "
            f"{allowed / 1e9:.3g} GB. Lower the points or the replicates, or run it with more memory."
        )
