"""Makes a graph from links, however a file writes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ibm.errors import ModelError
from ibm.qualitative.graph import SignedGraph, check_size
from ibm.tables import listed


class WrittenLink(NamedTuple):
    place: str  # as in "line 3"
    source: str
    target: str
    sign: int
    uncertain: bool = False  # in QPress, any link outside group 0


def unknown_sign(place: str, choices: str) -> ModelError:
    return ModelError(
        f"{place}: this link's sign is unknown. Write {choices}, and analyse each case in turn."
    )


def graph_of_links(
    label: str, links: Sequence[WrittenLink], certain_only: bool, notes: Sequence[str]
) -> SignedGraph:
    spellings: dict[str, str] = {}
    found: dict[tuple[str, str], WrittenLink] = {}
    respelt = set()
    for link in links:
        if not (link.source and link.target):
            raise ModelError(
                f"{label}, {link.place}: a link needs the names of both its species. Fill in the other."
            )
        typed = link.source, link.target
        # P and p may well be two species, but Prey and prey are one.
        source, target = (
            spellings.setdefault(name.casefold().rstrip(".,;") if name[2:] else name, name) for name in typed
        )
        respelt |= {
            f"'{one}' is read as '{to}'."
            for one, to in zip(typed, (source, target), strict=True)
            if one != to
        }
        if link.uncertain and certain_only:
            continue
        if (earlier := found.setdefault((target, source), link)).sign != link.sign:
            raise ModelError(
                f"{label}, {link.place}: the link from {source} to {target} has another sign in "
                f"{earlier.place}. Keep one."
            )
    names = list(spellings.values())
    check_size(len(names), label)
    signs = np.zeros((len(names), len(names)), np.int64)
    for (target, source), link in found.items():
        signs[names.index(target), names.index(source)] = link.sign
    return SignedGraph(tuple(names), signs, (*sorted(respelt), *_on_uncertain(links, certain_only), *notes))


def _on_uncertain(links: Sequence[WrittenLink], certain_only: bool) -> list[str]:
    if not (places := listed(dict.fromkeys(link.place for link in links if link.uncertain))):
        return []
    if certain_only:
        return [f"Uncertain links are left out: {places}."]
    return [f"Uncertain links are in every sample: {places}. To leave them out, give --certain-only."]
