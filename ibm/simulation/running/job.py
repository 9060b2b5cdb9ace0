"""All that decides the result of an ensemble, checked and in a form that can be sent to another machine."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import ModelError
from ibm.model import Model, arguments, limits
from ibm.model.parts import Formula
from ibm.model.variation import traits_vary
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.founders import Founders, model_founders
from ibm.simulation.compiler.heredity import layouts
from ibm.simulation.recording.histograms import BINS, Wanted, histogram_edges
from ibm.simulation.recording.observables import resolve_observables
from ibm.simulation.recording.records import Integers, event_names
from ibm.simulation.recording.snapshots import snapshot_times
from ibm.simulation.running.founding import Start

_DEFAULT_ROW_VALUES = 60_000_000  # in the rows of one replicate's individuals: 480 MB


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


def make_job(
    model: Model,
    *,
    until: float | None = None,
    points: int | None = None,
    replicates: int | Iterable[int] | None = None,
    seed: int | None = None,
    max_individuals: int | None = None,
    start: Start | None = None,
    snapshots: Iterable[float] | float | None = None,
    histograms: Wanted = None,
    observe: Mapping[str, str] | None = None,
    count_events: bool | None = None,
) -> Job:
    times = arguments.output_times(model, until, points)
    if replicates is None and start:
        replicates = start.replicates
    numbers = arguments.replicate_numbers(model, replicates)
    seed = arguments.chosen_seed(model, seed)
    founders: dict[int | None, list[Founders]] = (
        start.founders(model) if start else {None: model_founders(model)}
    )
    if None not in founders and (absent := [each for each in numbers if each not in founders]):
        raise ModelError(
            f"start has founders for each replicate, but none for replicate {absent[0]}. Leave "
            "replicates out, or give one replicate's rows for all to start from."
        )
    if start and start.seed == seed:
        message = (
            f"the run that start came from also had seed {seed}, so its random numbers repeat. Change one."
        )
        warnings.warn(message, stacklevel=2)
    most = arguments.setting(model, "max_individuals", max_individuals, _default_limit(model, founders))
    return Job(
        model=model,
        seed=seed,
        numbers=np.array(numbers, np.int64),
        times=times,
        max_individuals=arguments.whole_number("max_individuals", most, 1, limits.INDIVIDUALS),
        founders=founders,
        snapshots=snapshot_times(model, snapshots, float(times[-1])),
        histograms=histogram_edges(model, histograms),
        observables=resolve_observables(model, observe),
        count_events=bool(count_events),
    )


def _default_limit(model: Model, founders: Mapping[Any, list[Founders]]) -> int:
    """An explosion ends within seconds and fits in memory, and a large start has room to grow."""
    given_traits = any(each.rows is not None for group in founders.values() for each in group)
    if model.discrete and not given_traits and not any(map(traits_vary, model.species.values())):
        return limits.INDIVIDUALS  # cohorts are only counted, and cost the same at any size
    columns = max(layout.columns for layout in layouts(model).values())
    usual = min(20_000_000, _DEFAULT_ROW_VALUES // columns) if columns else 100_000_000
    first = max(sum(each.count for each in group) for group in founders.values())
    return min(max(usual, 4 * first, model.lottery * int(model.system_size)), limits.INDIVIDUALS)


def fingerprint(start: Start) -> str:
    """Tells whether a resumed run was given the same start."""
    rows = pd.util.hash_pandas_object(start.table, index=False).to_numpy()
    return hashlib.sha256(repr(list(start.table.columns)).encode() + rows.tobytes()).hexdigest()
