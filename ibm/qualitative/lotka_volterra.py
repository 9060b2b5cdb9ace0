"""Turns a community matrix into a Lotka–Volterra model of individuals that has it as its Jacobian."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ibm.errors import ModelError
from ibm.model import Model
from ibm.model.arguments import as_float, is_list, positive_number
from ibm.model.declarations import RESERVED
from ibm.numerics.arrays import Floats
from ibm.qualitative.graph import SignedGraph

Densities = float | Sequence[float] | Mapping[str, float]


def lotka_volterra(graph: SignedGraph, matrix: ArrayLike, densities: Densities, system_size: float) -> Model:
    """With bᵢⱼ = aᵢⱼ / Nᵢ and r = −b·N, the densities N are an equilibrium, and the model starts there."""
    at_rest, size = _densities(graph, densities), positive_number("system_size", system_size)
    if at_rest.min() * size < 1:
        raise ModelError(f"at system_size {size:g} a species would have under one individual. Raise it.")
    interactions = _checked(graph, matrix) / at_rest[:, None]
    taken = set(RESERVED)
    names = [_claim(name, taken) for name in graph.names]
    parameters, species = {}, {}
    for name, row, density in zip(names, interactions, at_rest, strict=True):
        terms = [(f"r_{name}", -row @ at_rest, "")]
        terms += [
            (f"b_{name}_{other}", value, f" * {other}") for other, value in zip(names, row, strict=True)
        ]
        rates: dict[str, list[str]] = {}
        for label, value, factor in terms:
            if value:
                parameters[label := _claim(label, taken)] = abs(float(value))
                rates.setdefault("birth" if value > 0 else "death", []).append(label + factor)
        species[name] = {"density": float(density), **{key: " + ".join(each) for key, each in rates.items()}}
    return Model.from_dict(
        {
            "name": "Lotka–Volterra community",
            "description": "It starts at its equilibrium. Positive terms are births, negative ones deaths.",
            "system_size": system_size,
            "parameters": parameters,
            "species": species,
            "run": {"until": 50},
        }
    )


def _claim(text: str, taken: set[str]) -> str:
    """A free name that a formula can hold."""
    name = "".join(char if f"_{char}".isidentifier() and char != "·" else "_" for char in text)
    name = re.sub("_+", "_", name if name.isidentifier() else f"s_{name}")
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _checked(graph: SignedGraph, matrix: ArrayLike) -> Floats:
    names = list(graph.names)
    if isinstance(matrix, pd.DataFrame) and set(matrix.index) == set(matrix.columns) == set(names):
        matrix = matrix.loc[names, names]
    try:
        values: Floats = np.vectorize(as_float, [float])(np.array(matrix, object))
    except ValueError:
        values = np.empty(0)
    if values.shape != graph.signs.shape or not np.isfinite(values).all():
        raise ModelError(f"the matrix must be {graph.size} by {graph.size} finite numbers.")
    for target, source in np.argwhere(np.sign(values) != graph.signs):
        raise ModelError(
            f"the effect of {names[source]} on {names[target]} is {values[target, source]:g}, but its sign "
            f"in the graph is {graph.signs[target, source]}. Row i, column j is the effect of j on i."
        )
    return values


def _densities(graph: SignedGraph, given: Any) -> Floats:
    if isinstance(given, Mapping | pd.Series):
        values = [given[name] for name in graph.names] if set(given.keys()) == set(graph.names) else []
    else:
        values = list(islice(given, graph.size + 1)) if is_list(given) else [given] * graph.size
    if len(values) != graph.size:
        raise ModelError(f"densities must be one number, or one for each of {', '.join(graph.names)}.")
    return np.array([positive_number("each of densities", value) for value in values])
