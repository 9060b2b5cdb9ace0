"""The arrays that an engine fills for a batch of replicates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ibm.model import Model
from ibm.model.operators import Floats

Integers = NDArray[np.int64]


def event_names(model: Model) -> list[str]:
    if model.discrete:
        return [f"{name}.{kind}" for name in model.species for kind in ("birth", "death")]
    return [event.name for event in model.events]


@dataclass(frozen=True)
class Record:
    counts: Integers  # [replicate, time, species]
    moments: Floats  # [replicate, time, the mean and the variance of each trait of each species]
    fired: Integers  # [replicate, time or only the last, event], since the start
    vanished: Floats  # [replicate, species]: when it died out, or NaN if it lives at the end
    statuses: Integers  # [replicate]
    lengths: Integers  # [replicate]: how many of the times it reached

    @staticmethod
    def empty(model: Model, replicates: int, points: int, *, count_events: bool = False) -> Record:
        traits = sum(len(species.traits) for species in model.species.values())
        return Record(
            counts=np.zeros((replicates, points, len(model.species)), np.int64),
            moments=np.zeros((replicates, points, 2 * traits)),
            fired=np.zeros((replicates, points if count_events else 1, len(event_names(model))), np.int64),
            vanished=np.zeros((replicates, len(model.species))),
            statuses=np.zeros(replicates, np.int64),
            lengths=np.zeros(replicates, np.int64),
        )
