"""Resolves an [[environment]]: variables that take new values at each step of a discrete-time model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ibm.model import values
from ibm.model.environment_table import Distribution, EnvironmentTable, Order
from ibm.model.names import Names
from ibm.model.parts import Matrix
from ibm.model.place import Place
from ibm.model.series import FILE_KEYS, resolve_series
from ibm.numerics.arrays import Floats

VARIABLES = 200  # of one environment


@dataclass(frozen=True)
class Environment:
    """Each variable is mean + sd × a standard value, which is drawn or comes from the user's series."""

    names: tuple[str, ...]
    distribution: Distribution
    mean: tuple[float, ...]
    sd: tuple[float, ...]
    correlation: Matrix  # of a normal environment
    series: Matrix = field(repr=False)  # a row for each step
    order: Order  # in which the rows of a series are met
    shared: bool  # by all replicates
    place: Place = field(compare=False, repr=False)

    @property
    def is_random(self) -> bool:
        return self.distribution != "series" or self.order == "random"

    @cached_property
    def rows(self) -> Floats:
        return np.array(self.series, dtype=np.float64)

    @cached_property
    def factor(self) -> Floats:
        """Cholesky's factor of the correlations. Unlike NumPy's, it allows perfect ones."""
        rest = np.array(self.correlation)
        factor = np.zeros_like(rest)
        for index in range(len(rest)):
            if rest[index, index] > 1e-12:
                factor[index:, index] = rest[index:, index] / np.sqrt(rest[index, index])
                rest -= np.outer(factor[:, index], factor[:, index])
        return factor


def resolve_environment(table: EnvironmentTable, place: Place, names: Names) -> Environment:
    size = len(table.names)
    if not 1 <= size <= VARIABLES:
        message = f'name at least one variable, as in names = ["rain"]. The limit is {VARIABLES}.'
        raise place.at("names").error(message)
    distribution = _distribution(table, place)
    correlation = 0 if table.correlation is None else table.correlation
    return Environment(
        names=tuple(table.names),
        distribution=distribution,
        mean=values.one_each(names, table.mean, place.at("mean"), size),
        sd=values.one_each(names, table.sd, place.at("sd"), size, low=0),
        correlation=values.correlation_matrix(names, correlation, place.at("correlation"), size),
        series=resolve_series(table, place) if distribution == "series" else (),
        order=table.order,
        shared=table.shared,
        place=place,
    )


def with_series(document: dict[str, Any], environments: Sequence[Environment]) -> dict[str, Any]:
    """The document with each file's values in place of its name, so that the model stands alone."""
    tables = [
        {key: each for key, each in table.items() if key not in FILE_KEYS}
        | {"series": [list(row) for row in environment.series]}
        if isinstance(table.get("series"), str)
        else table
        for table, environment in zip(document.get("environment", []), environments, strict=True)
    ]
    return document | {"environment": tables} if tables else document


def _distribution(table: EnvironmentTable, place: Place) -> Distribution:
    """The kind of environment, once its keys are known to fit together."""
    given = table.model_fields_set
    if table.series is not None:
        if "distribution" in given and table.distribution != "series":
            raise place.error(f"both a series and a {table.distribution} distribution are given. Keep one.")
        if misplaced := sorted({"correlation", "mean", "sd"} & given):
            raise place.at(misplaced[0]).error(
                "a series is used as it stands. Remove this key, and shift or scale it in the formulas."
            )
        return "series"
    if table.distribution == "series" or {"order", *FILE_KEYS} & given:
        raise place.error('the series is missing. Add series = [0.3, 1.2, …] or series = "weather.csv".')
    if table.distribution != "normal":
        if len(table.names) != 2:
            raise place.at("names").error(f"a {table.distribution} environment has exactly two names.")
        if table.correlation is not None:
            raise place.at("correlation").error("tail association fixes the correlation itself. Remove it.")
    return table.distribution
