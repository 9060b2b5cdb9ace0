"""The residents' and the rare invader's distributions on one grid, followed from tick to tick."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ibm.model.structure import Feature
from ibm.numerics.arrays import Floats
from ibm.theory.invasion.growth import Members, Stretch
from ibm.theory.invasion.quasi_weather import GROUPS, QuasiWeather
from ibm.theory.invasion.rare import log_growth
from ibm.theory.invasion.sampling import Sample
from ibm.theory.invasion.setting import Setting
from ibm.theory.invasion.windows import WINDOWS, Window, weight
from ibm.theory.mean_field.grids.equations import GridEquations, generations
from ibm.theory.mean_field.grids.grid import Grid, Weights
from ibm.theory.mean_field.grids.stepper import follow

TICKS = 2**14
_WORK = 2e9  # in about nanoseconds, after which no further round is begun
_KEPT = 64  # states of a window
_RISE = 10  # of a tail's share within a window, which shows that a better type is on its way
_PATIENCE = 1000  # ticks for which such a rise is waited out. A trait that moves on for ever always has one


@dataclass(frozen=True)
class _Tick:
    growth: float
    residents: Floats  # at its start
    weather: Mapping[str, float]
    lottery: Floats  # each species' mean survival and fecundity, in turn, and then the competition


class GridCourse:
    tolerance = 2e-5
    growth = 0.0  # the long-run rate on this grid, once it is known
    sharper: Floats | None = None

    def __init__(self, setting: Setting, grid: Grid, tick: float, seed: int) -> None:
        self._model, self._split, self._tick = setting.model, setting.split, tick
        self._weather = QuasiWeather(self._model, random := np.random.default_rng(seed))
        self._random, self._points = random, self._shuffled(8)
        self._now: Mapping[str, float] = {}
        times = tick * np.arange(4 * TICKS + 1 if self._model.discrete else TICKS + 1)
        weather = iter(lambda: self._now, None)
        self._states = generations(grid, times, weather) if self._model.discrete else follow(grid, times)
        self._grid, self._weights = next(self._states)
        self._ticks: list[_Tick] = []
        self._kept: dict[int, tuple[Grid, Weights]] = {}
        self._first, self._work = 0, 0.0  # the first tick of the last window
        self.founders = self.highest = self._residents()

    @property
    def time(self) -> float:
        return self._tick * len(self._ticks)

    @property
    def recent(self) -> float:
        """The length of the last window."""
        return self._tick * (len(self._ticks) - self._first)

    @property
    def span(self) -> float:
        rates = self.recent_growth()[1]
        return self.recent if np.ptp(rates) > 1e-3 * self._size(rates) else 0

    @property
    def points(self) -> int:
        return max(map(np.size, self._weights.values()))

    @property
    def ages_in_steps(self) -> bool:
        return bool(self._grid.age_step and not self._model.discrete)

    @property
    def is_spent(self) -> bool:
        """A round takes a little longer than all before it."""
        return self._work + self._grid.work[0] > _WORK or 2.4 * len(self._ticks) > TICKS

    @property
    def paces(self) -> Floats:
        if self._model.discrete:
            return np.ones(len(self._weights))
        rare, found = len(self._split.rare), []
        for tick, (grid, weights) in list(self._kept.items())[:: 1 + len(self._kept) // 8]:
            equations = GridEquations(grid, weights)
            gain, loss, _ = equations.balance(state := equations.start, tick * self._tick)
            found.append([equations.totals(gain + loss * state), equations.totals(state)])
        fluxes, densities = np.mean(found, axis=0)
        fluxes[:rare], densities[:rare] = fluxes[:rare].sum(), densities[:rare].sum()
        return np.asarray(fluxes / densities.clip(1e-300))

    def skip(self, length: float) -> None:
        for _ in range(math.ceil(length / self._tick)):
            self._advance()

    def follow(self, length: float) -> Window:
        before = self._grid, self._copied()
        ticks = self._window(round(length / self._tick))
        rates, residents = (
            np.array([each.growth for each in ticks]),
            np.array([each.residents for each in ticks]),
        )
        weights, stirring = _weights(len(ticks)), len(self._ticks) < _PATIENCE and self._has_risen(*before)
        means, balanced = weights @ residents, np.zeros(residents.shape[1])
        return Window(weights @ rates, self._size(rates), means, residents.max(axis=0), balanced, stirring)

    def recent_growth(self) -> tuple[Floats, Floats]:
        ticks = np.arange(self._first, len(self._ticks))
        return self._tick * (ticks + 0.5), np.array([each.growth for each in self._ticks[self._first :]])

    def sample(self, alive: Floats) -> Sample:
        """The last window, as groups that are all alike."""
        ticks = self._ticks[self._first :]
        return self._sample([ticks] * GROUPS, _weights(len(ticks)), alive)

    def in_blocks(self, steps: int) -> tuple[Sample, Floats]:
        """Each group is a block of steps, whose weather is spread evenly but met in a random order.

        With the residents' highest densities, as [block, resident].
        """
        self._points = self._shuffled(steps)
        ticks = self._window(GROUPS * steps)
        blocks = [ticks[first : first + steps] for first in range(0, len(ticks), steps)]
        peaks = np.array([np.max([each.residents for each in block], axis=0) for block in blocks])
        return self._sample(blocks, np.full(steps, 1 / steps), np.ones(len(self.founders))), peaks

    def stretch(self, start: float, length: float) -> Stretch:
        first = min(self._kept, key=lambda each: abs(each - self._first - start / self._tick))
        count = max(1, round(length / self._tick))
        if self._model.discrete or self.span:
            self.skip(self._tick * (first + count) - self.time)
            ticks, length = self._ticks[first : first + count], count * self._tick
        else:
            ticks = []
        grid, weights = self._kept[first]
        total = sum(np.sum(weights[name]) for name in self._split.rare)
        members = {
            name: Members(np.ravel(each) / (total if name in self._split.rare else 1), _values(grid, name))
            for name, each in weights.items()
        }
        excess = float(np.mean([each.growth for each in ticks])) - self.growth if ticks else 0
        return Stretch(first * self._tick, length, members, excess, [each.weather for each in ticks])

    def _window(self, count: int) -> list[_Tick]:
        self._first, self._kept = len(self._ticks), {}
        stride = 1 + count // max(min(_KEPT, 2_000_000 // self.points), WINDOWS)
        for index in range(count):
            if index % stride == 0:
                self._kept[len(self._ticks)] = self._grid, self._copied()
            self._advance()
        return self._ticks[self._first :]

    def _advance(self) -> None:
        model, rare, size, residents = self._model, self._split.rare, self._split.size, self._residents()
        if model.environments:
            values = self._weather.values(next(self._points)[None], len(self._ticks))
            self._now = {name: each[0] for name, each in values.items()}
        lottery = self._lottery() if model.lottery and not model.has(Feature.AGE) else np.empty(0)
        self._grid, self._weights = next(self._states)
        ratio = np.sum([np.sum(self._weights[name]) for name in rare]) / size
        for name in rare:  # in place, so that the solver goes on from there
            if ratio:
                self._weights[name] *= 1 / ratio
            else:  # the rate is minus infinity, whatever follows
                self._weights[name] += size / len(rare) / np.size(self._weights[name])
        growth = float(log_growth(ratio, lottery=model.lottery)) / self._tick
        self._ticks.append(_Tick(growth, residents, self._now, lottery))
        self.highest = np.maximum(self.highest, residents)
        self._work += model.discrete * (400_000 + 200 * sum(map(np.size, self._weights.values())))

    def _shuffled(self, steps: int) -> Iterator[Floats]:
        while True:
            for block in np.split(self._weather.draw(steps), GROUPS):
                yield from self._random.permutation(block)

    def _residents(self) -> Floats:
        return np.array([np.sum(self._weights[name]) for name in self._split.residents])

    def _copied(self) -> Weights:
        return {name: np.array(each) for name, each in self._weights.items()}

    def _size(self, rates: Floats) -> float:
        return float(max(np.abs(rates[np.isfinite(rates)]).max(initial=0), 0.05 * self.paces[0]))

    def _has_risen(self, grid: Grid, weights: Weights) -> bool:
        """A clone in a far tail may yet take over, as a sexual one or an old individual cannot."""
        earlier = self._grid.carried(weights, grid)
        for name, dimensions in self._grid.dimensions.items():
            for dimension in (each for each in dimensions if each.kind == "clonal"):
                old, new = (self._grid.marginal(each, name, dimension) for each in (earlier, self._weights))
                if ((new / new.sum() > _RISE * old / old.sum()) & (new > 0)).any():
                    return True
        return False

    def _lottery(self) -> Floats:
        grid, weights = self._grid, self._weights
        rates, recruited = grid.rates(grid.values.reader(weights, len(self._ticks), self._now), weights)
        own = [
            (rates[each, "self", None], weights[each.participants["self"]])
            for each in self._model.transitions
        ]
        return np.array(
            [*(np.sum(rate * one) / (np.sum(one) or 1) for rate, one in own), np.divide(1, recruited)]
        )

    def _sample(self, groups: list[list[_Tick]], weights: Floats, alive: Floats) -> Sample:
        growth, residents, lottery = (
            np.array([[getattr(each, key) for each in group] for group in groups])
            for key in ("growth", "residents", "lottery")
        )
        densities = residents.transpose(2, 0, 1) @ weights * alive[:, None]
        lottery = lottery.transpose(2, 0, 1) if lottery.size else np.zeros((1, *growth.shape))
        survival, fecundity, competition = lottery[:-1:2], lottery[1:-1:2], lottery[-1]
        ranges = np.column_stack([survival.min(axis=(1, 2)), survival.max(axis=(1, 2))])
        means = np.concatenate([fecundity, competition[None]]) @ weights
        path = self.recent_growth()[1][: None if self.span else 1]
        return Sample(
            weights, growth, densities, 0 * densities, path, False, ranges, fecundity, competition, means
        )


def _weights(count: int) -> Floats:
    found = weight((np.arange(count) + 0.5) / count)
    return np.asarray(found / found.sum())


def _values(grid: Grid, species: str) -> dict[str, Floats]:
    """Each trait, breeding value and age, at every point."""
    found, own = {}, grid.dimensions[species]
    for dimension in (
        each for each in grid.axes if species in each.members
    ):  # the expressed value comes last
        values = grid.axes[dimension].values.reshape([-1 if each is dimension else 1 for each in own])
        values = np.broadcast_to(values, grid.shapes[species]).ravel()
        found[dimension.name] = values.clip(0) if dimension.kind == "age" else values
        if dimension.kind == "breeding":
            found[f"{dimension.name}_breeding_value"] = values
    return found
