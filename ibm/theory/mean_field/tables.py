"""Assembles a mean-field prediction."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.prediction import Distribution, Prediction


def prediction(
    model: Model,
    times: Floats,
    moments: Mapping[tuple[str, str], Floats],
    notes: Iterable[str],
    distributions: dict[str, Distribution],
) -> Prediction:
    """`moments` holds each species' value of each column through time."""
    names, missing = list(model.species), np.full(len(times), np.nan)
    table = {"time": times.repeat(len(names)), "species": names * len(times)}
    for column in dict.fromkeys(column for _, column in moments):
        table[column] = np.column_stack([moments.get((name, column), missing) for name in names]).ravel()
    recoveries = (_recovery(name, times, moments[name, "density"] * model.system_size) for name in names)
    return Prediction(
        model, "mean-field", pd.DataFrame(table), (*notes, *filter(None, recoveries)), distributions
    )


def _recovery(species: str, times: Floats, counts: Floats) -> str | None:
    """Equations come back from a fraction of an individual, and populations do not."""
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    troughs = np.where(peaks >= 1, counts, np.inf)
    if troughs.min() >= 0.1:
        return None
    return (
        f"'{species}' falls to {troughs.min():.2g} individuals at t = {times[np.argmin(troughs)]:.6g} "
        "and then recovers. At this system size, real individuals would most likely have died out."
    )
