"""What a scan reports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ibm.errors import ModelError, SimulationError
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.result import Result
from ibm.theory.scans.curve import Curve, Point
from ibm.theory.scans.tracing import Waypoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SENTENCES = {
    "hopf": "Hopf point: oscillations of period {period:.6g} change between fading and growing",
    "fold": "fold: two equilibria meet and vanish",
    "flip": "flip: oscillations from step to step change between fading and growing",
    "branch": "branch point: another equilibrium crosses this one",
    "extinction": "extinction: the density of {species} reaches zero, and the scan goes on without it",
}
_JOINS = "At {} = {:.8g} the curve turns back into another, and the scan follows that one."
_ENDINGS = {
    "closed": "The curve is a closed loop, through {}.",
    "empty": "No species is left past {}, so the traits have no equilibrium.",
    "unbounded": "The equilibrium grows without bound near {}.",
    "lost": "The equilibrium could not be followed past {}: a rate may jump or be invalid there.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Scan(Result):
    """An equilibrium along one parameter.

    Attributes:
        model: The model at its own values.
        parameter: The name of the one that varies.
        theory: The theory's name.
        table: A row for each value, branch and species. A new branch starts at each fold.
        points: The special points: kind, value, period, species and state.
        stable_ranges: The intervals of the parameter on which the curve is stable.
        notes: Where and why the curve ends early.
    """

    model: Model
    parameter: str
    theory: str
    table: pd.DataFrame
    points: pd.DataFrame
    stable_ranges: list[tuple[float, float]]
    notes: tuple[str, ...]
    curve: Curve
    stops: list[Waypoint]  # every point computed, in order along the curve

    reported: ClassVar = ("parameter", "theory", "table", "points", "stable_ranges", "notes")

    def summary(self) -> str:
        name, curve = self.parameter, self.curve
        title = f"the {self.theory} equilibrium for {name} from {curve.low:g} to {curve.high:g}."
        lines = [f"{self.model.name or 'The model'}: {title}"]
        for row in self.points.to_dict("records"):
            lines.append(f"  {name} = {row['value']:<12.8g} {_SENTENCES[row['kind']].format_map(row)}")
        ranges = ", and ".join(f"from {low:.8g} to {high:.8g}" for low, high in self.stable_ranges)
        lines.append(f"It is stable {ranges}." if ranges else "It is nowhere stable.")
        return "\n".join([*lines, *self.notes])

    def plot(self) -> Figure:
        from ibm.plots.scan import plot_scan

        return plot_scan(self)


def tabulated(curve: Curve, stops: list[Waypoint], grid: Floats) -> Scan:
    rows, path, branch = {}, [stops[0]], 0
    for first, second in pairwise(stops):
        branch += first.kind == "fold"
        for value, point in _at_values(curve, first.point, second.point, grid):
            rows[branch, value] = point
            path.append(Waypoint(point))
        path.append(second)
    table = [row for key, point in sorted(rows.items()) for row in _rows(curve, *key, point)]
    special = sorted((each for each in stops if each.kind in _SENTENCES), key=lambda each: each.point.value)
    points = pd.DataFrame(
        [_special(curve, each) for each in special], columns=["kind", "value", "period", "species", "state"]
    )
    notes = [
        _ENDINGS[each.kind].format(f"{curve.parameter} = {each.point.value:.8g}")
        for each in stops
        if each.kind in _ENDINGS
    ]
    notes += [_JOINS.format(curve.parameter, each.point.value) for each in special if each.joins]
    notes += _caveats(curve, [point for point in rows.values() if not point.absent])
    if missing := len(grid) - len({value for _, value in rows}):
        notes.append(f"The curve does not reach {missing} of the {len(grid)} values.")
    return Scan(
        curve.model,
        curve.parameter,
        curve.theory,
        pd.DataFrame(table),
        points,
        _stable_ranges(stops),
        tuple(notes),
        curve,
        path,
    )


def _caveats(curve: Curve, points: list[Point]) -> list[str]:
    """The theory's own remarks, at the first of a few values that has any. It raises on an invalid rate."""
    found: list[str] = []
    for point in points[:: max(1, len(points) // 8)] + points[-1:]:
        where, system = f"At {curve.parameter} = {point.value:g}", curve.conditions(point.value).system
        try:
            system.check(point.state, None)
        except (ModelError, SimulationError) as error:
            raise type(error)(f"{where}: {error}") from None
        found = found or [f"{where}: {each}" for each in system.notes]
    return found


def _at_values(curve: Curve, first: Point, second: Point, grid: Floats) -> Iterator[tuple[float, Point]]:
    (start, end), gap = (first.position[-1], second.position[-1]), second.position - first.position
    for value in grid[:: 1 if start <= end else -1].tolist():
        distance = curve.distance_to(value)
        if same := [each for each in (first, second) if abs(each.position[-1] - distance) < 1e-11]:
            yield value, same[0]
        elif min(start, end) < distance < max(start, end):
            guess = first.position + gap * (distance - start) / (end - start)
            if first.absent != second.absent:  # the last sliver before an extinction
                yield value, max(first, second, key=lambda each: len(each.absent))
            elif point := curve.solve(guess, -1, first.absent):
                yield value, point


def _rows(curve: Curve, branch: int, value: float, point: Point) -> Iterator[dict[str, Any]]:
    state = dict(zip(curve.labels, point.state, strict=True))
    for name, species in curve.model.species.items():
        row = {"value": value, "branch": branch, "species": name, "density": state[name]}
        row |= {"stable": bool(point.modes.stable), "growth_rate": point.modes.growth.max(initial=-np.inf)}
        for trait in species.trait_names:
            for column, label in (("mean", f"{name}.{trait}"), ("var", f"var({name}.{trait})")):
                if label in state:
                    row[f"{trait}_{column}"] = state[label] if state[name] else np.nan
        yield row


def _special(curve: Curve, stop: Waypoint) -> dict[str, Any]:
    turn = abs(np.angle(1 + stop.eigenvalue) if curve.model.discrete else stop.eigenvalue.imag)
    return {
        "kind": stop.kind,
        "value": stop.point.value,
        "period": 2 * np.pi / turn if stop.kind in ("hopf", "flip") else np.nan,
        "species": ", ".join(curve.labels[k] for k in sorted(stop.species)),
        "state": dict(zip(curve.labels, stop.point.state.tolist(), strict=True)),
    }


def _stable_ranges(stops: list[Waypoint]) -> list[tuple[float, float]]:
    """Between two special points stability does not change, so any ordinary point there tells it."""
    ranges: list[tuple[float, float]] = []
    ends = sorted({0, len(stops) - 1} | {k for k, each in enumerate(stops) if each.kind})
    joined = False
    for first, last in pairwise(ends):
        stretch = stops[first : last + 1]
        if stable := any(each.point.modes.stable for each in stretch if not each.kind):
            values = [each.point.value for each in stretch] + (list(ranges.pop()) if joined else [])
            ranges.append((min(values), max(values)))
        joined = stable
    return sorted(ranges)
