"""Splits a model into groups of species that never affect each other, so that each keeps its own pace."""

from dataclasses import replace

from ibm.model import Model
from ibm.model.rewrites import changed, involved
from ibm.model.structure import Feature
from ibm.model.structure.transitions import linked


def needs_grid(model: Model) -> bool:
    return model.has(Feature.VARIATION, Feature.AGE)


def communities(model: Model) -> list[Model]:
    if model.lottery:
        return [model]
    touched = [involved(each) | changed(each) for each in model.structure.transitions]
    links = [(min(names), name) for names in touched for name in names]
    events = list(zip(model.events, touched, strict=not model.discrete))  # a map has none
    return [
        replace(
            model,
            species={name: model.species[name] for name in group},
            events=tuple(each for each, names in events if not names.isdisjoint(group)),
        )
        for group in linked(model.species, links)
    ]
