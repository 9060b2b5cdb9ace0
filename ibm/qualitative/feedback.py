"""The loops of a graph, and the feedback that they make at each level, as polynomials in the links."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ibm.qualitative.graph import SignedGraph
from ibm.qualitative.polynomials import Polynomial

TERMS = 10_000  # in one level of feedback, and loops of one length
_STEPS = 1_000_000  # of each search, which in a sparse graph can be long and find little


class Loop(NamedTuple):
    path: tuple[int, ...]  # its species, the lowest first
    links: tuple[int, ...]
    sign: int
    members: int  # as bits


class _TooMany(Exception):
    pass


class _Budget:
    def __init__(self) -> None:
        self.left = _STEPS

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise _TooMany


def find_loops(graph: SignedGraph) -> tuple[list[Loop], int]:
    """Every loop up to some length, the shortest first, and that length."""
    found: list[Loop] = []
    for length in range(1, graph.size + 1):
        try:
            batch = list(islice(_loops_of_length(graph, length), TERMS + 1))
        except _TooMany:
            return found, length - 1
        if len(batch) > TERMS:
            return found, length - 1
        found += batch
    return found, graph.size


def _loops_of_length(graph: SignedGraph, length: int) -> Iterator[Loop]:
    index = {link: number for number, link in enumerate(graph.links)}
    targets = [[target for target, source in graph.links if source == each] for each in range(graph.size)]
    budget = _Budget()

    def extend(path: tuple[int, ...]) -> Iterator[Loop]:
        budget.spend(1 + len(targets[path[-1]]))
        if len(path) < length:
            for target in targets[path[-1]]:
                if target > path[0] and target not in path:
                    yield from extend((*path, target))
        elif (path[0], path[-1]) in index:
            links = list(zip((*path[1:], path[0]), path, strict=True))
            sign = -1 if sum(graph.signs[link] < 0 for link in links) % 2 else 1
            yield Loop(path, tuple(index[link] for link in links), sign, sum(1 << each for each in path))

    for start in range(graph.size - length + 1):
        yield from extend((start,))


def feedback_levels(loops: list[Loop], longest: int) -> list[Polynomial]:
    """F₁, F₂, … up to the first that is too long.

    Fₖ adds up each set of m loops that share no species and hold k in all, with the factor (−1)^(m+1).
    """
    levels = []
    for level in range(1, longest + 1):
        try:
            terms = list(islice(_disjoint_sets(loops, level, _Budget()), TERMS + 1))
        except _TooMany:
            break
        if len(terms) > TERMS:
            break
        levels.append(Counter({tuple(sorted(links)): -sign for links, sign in terms}))
    return levels


def _disjoint_sets(loops: list[Loop], species: int, budget: _Budget) -> Iterator[tuple[tuple[int, ...], int]]:
    """The links of each set, and the product of minus each loop's sign."""
    if not species:
        yield (), 1
        return
    loops = [loop for loop in loops if len(loop.path) <= species]
    for at, loop in enumerate(loops):
        left = species - len(loop.path)
        budget.spend(len(loops) - at if left else 1)
        others = [each for each in loops[at + 1 :] if not each.members & loop.members] if left else []
        for links, sign in _disjoint_sets(others, left, budget):
            yield loop.links + links, -loop.sign * sign
