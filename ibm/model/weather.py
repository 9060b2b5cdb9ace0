"""The values that environments take. Simulation and theory both draw them here, and so meet the same.

Weather has its own random streams, keyed by the seed and the replicate. Standard values are drawn and then
scaled, so models that differ only in their parameters meet the same good and bad steps too.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ibm.model.environment import Environment
from ibm.model.model import Model
from ibm.numerics.arrays import Floats

_WEATHER_KEY = 0x77656174  # sets these streams apart from the individuals'


def weather_names(model: Model) -> list[str]:
    """The variables, in the order of the last axis of every array of weather."""
    return [name for environment in model.environments for name in environment.names]


def has_random_weather(model: Model) -> bool:
    return any(environment.is_random for environment in model.environments)


def require_weather(model: Model, steps: float) -> None:
    """Refuses a run that would outlast a series."""
    for each in model.environments:
        if each.series and each.order == "once" and steps > len(each.series):
            raise each.place.at("series").error(
                f"the series has {len(each.series):,} steps, and the run needs {steps:,.0f}. Lower until, or "
                'add order = "repeat" to start it again, or order = "random" to draw its rows at random.'
            )


class WeatherStream:
    """One replicate's weather. The values do not depend on how many steps are taken at a time.

    A series starts again at its end: `require_weather` is for runs that must not go that far.
    """

    def __init__(self, model: Model, seed: int, replicate: int) -> None:
        self._sources = [
            _Source(each, seed, (_WEATHER_KEY, index, 0 if each.shared else replicate))
            for index, each in enumerate(model.environments)
        ]

    def take(self, steps: int) -> Floats:
        """The next steps, as [step, variable]."""
        return np.hstack([np.empty((steps, 0)), *(source.take(steps) for source in self._sources)])


def weather_by_step(model: Model, seed: int, replicates: Sequence[int]) -> Iterator[dict[str, Floats]]:
    """For each step without end, each variable's value in each of the replicates."""
    names, streams = weather_names(model), [WeatherStream(model, seed, each) for each in replicates]
    while True:
        for values in np.stack([stream.take(128) for stream in streams], axis=-1):
            yield dict(zip(names, values, strict=True))


class _Source:
    def __init__(self, environment: Environment, seed: int, key: tuple[int, ...]) -> None:
        self._environment = environment
        self._random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
        self._step = 0

    def take(self, steps: int) -> Floats:
        environment, first = self._environment, self._step
        self._step += steps
        if not environment.series:
            return from_normals(environment, self._random.standard_normal((steps, len(environment.names))))
        rows = environment.rows
        if environment.order == "random":
            return rows[(self._random.random(steps) * len(rows)).astype(np.intp)]
        return rows[np.arange(first, self._step) % len(rows)]


def from_normals(environment: Environment, normals: Floats) -> Floats:
    """The variables of a distribution, from as many independent standard normals along the last axis."""
    if environment.distribution == "normal":
        standard = np.zeros_like(normals)
        # No matrix product, whose rounding would depend on the number of steps.
        for index, column in enumerate(environment.factor.T):
            standard += normals[..., index, None] * column
    else:
        # Below the median the two are one number. Above it they are independent.
        first, second = normals[..., 0], normals[..., 1]
        standard = np.stack([first, np.where(first < 0, first, np.abs(second))], axis=-1)
        if environment.distribution == "right-tail":
            standard = -standard
    return np.asarray(environment.mean + np.asarray(environment.sd) * standard)
