"""The replicates that a check judges. More can be added, and every theory meets the same ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ibm.compare.distributions import from_histograms
from ibm.compare.paths import Paths
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.simulation.results.runs import Runs
from ibm.theory.prediction import Distribution


@dataclass(frozen=True, eq=False)
class Ensemble:
    model: Model
    times: Floats
    edges: dict[str, Floats]  # of the histograms
    batches: tuple[Runs, ...] = ()

    def extended(self, runs: Runs) -> Ensemble:
        return replace(self, batches=(*self.batches, runs))

    @cached_property
    def replicates(self) -> list[int]:
        return [number for runs in self.batches for number in runs.outcomes["replicate"].tolist()]

    @property
    def is_exact(self) -> bool:
        return self.batches[0].method == "exact"

    @cached_property
    def paths(self) -> Paths:
        return Paths(pd.concat([runs.table for runs in self.batches]), self.times, self.replicates)

    @cached_property
    def distributions(self) -> dict[str, Distribution]:
        """The ensemble's mean density in each bin, by "species.trait"."""
        if not self.edges:
            return {}
        parts = [from_histograms(runs.histograms, self.edges, self.times) for runs in self.batches]
        sizes = [len(runs.outcomes) for runs in self.batches]
        return {
            key: replace(first, density=np.average([part[key].density for part in parts], 0, sizes))
            for key, first in parts[0].items()
        }

    @property
    def events(self) -> int:
        return sum(runs.events for runs in self.batches)

    @property
    def too_large(self) -> int:
        return sum(runs.too_large for runs in self.batches)
