"""Splits a model into groups of species that never affect each other, so that each keeps its own pace."""

from dataclasses import replace

from ibm.model import Model
from ibm.model.expressions import Aggregate, Density, walk
from ibm.model.parts import Event, Formula
from ibm.model.structure import Feature
from ibm.model.structure.transitions import linked


def needs_grid(model: Model) -> bool:
    return model.has(Feature.VARIATION, Feature.AGE)


def communities(model: Model) -> list[Model]:
    if model.lottery:
        return [model]
    events = [(each, _involved(each)) for each in model.events]
    links = [(names[0], name) for _, names in events for name in names]
    for name, each in model.species.items():
        links += [(name, other) for other in _read(each.survival, each.fecundity)]
    return [
        replace(
            model,
            species={name: model.species[name] for name in group},
            events=tuple(each for each, names in events if names and names[0] in group),
        )
        for group in linked(model.species, links)
    ]


def _involved(event: Event) -> list[str]:
    named = event.actor, event.partner, event.becomes, *(each.species for each in event.additions)
    return [*filter(None, named), *_read(*event.formulas)]


def _read(*formulas: Formula | None) -> list[str]:
    nodes = (node for each in formulas if each for node in walk(each.expression))
    return [node.species for node in nodes if isinstance(node, Density | Aggregate)]
