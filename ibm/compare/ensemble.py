"""The replicates that a check judges. More can be added, and every theory meets the same ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ibm.compare.distributions import from_histograms
from ibm.compare.paths import Paths
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.simulation.results.runs import Runs
from ibm.theory.prediction import Distribution
from ibm.workflows.simulate import simulate


@dataclass(frozen=True, eq=False)
class Ensemble:
    model: Model
    times: Floats
    seed: int
    edges: dict[str, Floats]
    options: dict[str, Any]  # passed on to `simulate`
    batches: tuple[Runs, ...] = ()
    replicates: tuple[int, ...] = ()

    def extended(self, replicates: Sequence[int]) -> Ensemble:
        runs = simulate(
            self.model,
            until=float(self.times[-1]),
            points=len(self.times),
            replicates=replicates,
            seed=self.seed,
            histograms=self.edges or None,
            **self.options,
        )
        return replace(self, batches=(*self.batches, runs), replicates=(*self.replicates, *replicates))

    @property
    def is_exact(self) -> bool:
        return bool(self.options["method"] == "exact")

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
        return sum(int(runs.events) for runs in self.batches)

    @property
    def too_large(self) -> int:
        return sum(int((runs.outcomes["status"] == "too large").sum()) for runs in self.batches)
