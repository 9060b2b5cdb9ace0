"""Resolves an [[environment]]: variables drawn afresh at each step of a discrete-time model."""

from dataclasses import dataclass
from typing import Literal

from ibm.model import values
from ibm.model.environment_table import EnvironmentTable
from ibm.model.names import Names
from ibm.model.parts import Matrix
from ibm.model.place import Place


@dataclass(frozen=True)
class Environment:
    names: tuple[str, ...]
    distribution: Literal["normal", "left-tail", "right-tail"]
    mean: tuple[float, ...]
    sd: tuple[float, ...]
    correlation: Matrix  # of a normal environment


def resolve_environment(table: EnvironmentTable, place: Place, names: Names) -> Environment:
    size = len(table.names)
    if not size:
        raise place.at("names").error('name at least one variable, as in names = ["rain"].')
    if table.distribution != "normal":
        if size != 2:
            raise place.at("names").error(f"a {table.distribution} environment has exactly two names.")
        if table.correlation is not None:
            raise place.at("correlation").error("tail association fixes the correlation itself. Remove it.")
    return Environment(
        names=tuple(table.names),
        distribution=table.distribution,
        mean=values.one_each(names, table.mean, place.at("mean"), size),
        sd=values.one_each(names, table.sd, place.at("sd"), size, low=0),
        correlation=values.correlation_matrix(names, table.correlation or 0, place.at("correlation"), size),
    )
