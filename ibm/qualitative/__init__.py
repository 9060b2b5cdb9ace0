"""`loops`: what the signs of a community's links say about its stability, and its response to a press."""

import os
import secrets
from collections.abc import Iterable
from typing import Any

from ibm.errors import ModelError
from ibm.model import Model, load
from ibm.model.arguments import whole_number
from ibm.model.files import examples
from ibm.qualitative.files import read_graph
from ibm.qualitative.graph import Graph, graph_of_matrix, graph_of_model
from ibm.qualitative.result import LoopAnalysis

__all__ = ["LoopAnalysis", "loops"]

SAMPLES = 100_000_000


def loops(
    graph: Model | str | os.PathLike[str] | Iterable[Any],
    samples: int = 100_000,
    seed: int | None = None,
    *,
    transpose: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
) -> LoopAnalysis:
    """Analyse a signed graph: a matrix of -1, 0 and 1, a CSV or xlsx file, or a model at its equilibrium.

    Row i, column j is the effect of j on i; `transpose` reverses every link. Each of the `samples` gives
    every link a strength that is uniform on (0, 1).
    """
    samples = whole_number("samples", samples, 1, SAMPLES)
    seed = whole_number("seed", secrets.randbits(32) if seed is None else seed, 0, 2**64 - 1)
    if isinstance(graph, str | os.PathLike) and names_model(os.fspath(graph)):
        graph = load(graph)
    signed: Graph
    if isinstance(graph, Model):
        if transpose:
            raise ModelError("a model gives the direction of its links itself. Leave transpose out.")
        signed = graph_of_model(graph)
    elif isinstance(graph, str | os.PathLike):
        signed = read_graph(graph, sheet, encoding)
    else:
        signed = graph_of_matrix(graph)
    return LoopAnalysis(signed.transposed() if transpose else signed, samples, seed)


def names_model(name: str) -> bool:
    return name.lower().endswith(".toml") or name in examples()
