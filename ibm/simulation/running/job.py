"""All that decides the result of an ensemble, checked and in a form that can be sent to another machine."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ibm.model import Model
from ibm.model.parts import Formula
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.founders import Founders
from ibm.simulation.recording.histograms import BINS
from ibm.simulation.recording.records import Integers, event_names


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    seed: int
    numbers: Integers  # of the replicates
    times: Floats
    max_individuals: int
    founders: dict[int | None, list[Founders]]  # by replicate, or under None if all share them
    snapshots: Floats
    histograms: dict[str, Floats | None]
    observables: dict[str, Formula]
    count_events: bool
    labels: dict[str, float] = field(default_factory=dict)  # in a sweep, this point's values

    @cached_property
    def stops(self) -> Floats:
        """The times at which the engine pauses."""
        return np.union1d(self.times, self.snapshots)

    @cached_property
    def replicate_values(self) -> int:
        """How many numbers one replicate adds to the tables, snapshots apart."""
        species, keys = self.model.species.values(), 2 + len(self.labels)
        traits = {name for each in species for name in each.trait_names}
        width = len(species) * (keys + 3 + 2 * len(traits))
        width += self.count_events * len(event_names(self.model)) * (keys + 2)
        width += bool(self.observables) * (keys + len(self.observables))
        return len(self.stops) * width + len(event_names(self.model))

    @property
    def histogram_values(self) -> int:
        bins = sum(BINS if edges is None else len(edges) for edges in self.histograms.values())
        return bins * len(self.times) * (6 + len(self.labels))

    def only(self, start: int, stop: int) -> Job:
        numbers = self.numbers[start:stop]
        if None in self.founders:
            return replace(self, numbers=numbers)
        return replace(
            self, numbers=numbers, founders={each: self.founders[each] for each in numbers.tolist()}
        )

    def arguments(self) -> dict[str, Any]:
        """The arguments of `simulate` that give this job again."""
        counted = np.array_equal(self.numbers, np.arange(len(self.numbers)))
        edges = {key: each if each is None else each.tolist() for key, each in self.histograms.items()}
        return {
            "until": float(self.times[-1]),
            "points": len(self.times),
            "replicates": len(self.numbers) if counted else self.numbers.tolist(),
            "seed": self.seed,
            "max_individuals": self.max_individuals,
            "snapshots": self.snapshots.tolist() or None,
            "histograms": edges or None,
            "observe": {name: each.place.text for name, each in self.observables.items()} or None,
            "count_events": self.count_events,
        }
