"""Lineages: the species between which a trait is handed on, such as stages or patches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibm.model import Model
from ibm.model.parts import Addition, ClonalTrait, Event, Participant, Species
from ibm.numerics.arrays import Floats


class Arrival(NamedTuple):
    """One way in which individuals enter a species: born by an `addition`, or else by `become`."""

    event: Event
    addition: Addition | None
    target: str
    source: Participant | None  # the one whose line it continues, if any


def arrivals(model: Model, event: Event) -> Iterator[Arrival]:
    def continues(role: Participant, target: str) -> bool:
        source = event.species_of(role)
        shared = source and set(model.species[source].trait_names) & set(model.species[target].trait_names)
        return source == target or bool(shared)

    if event.becomes:
        yield Arrival(event, None, event.becomes, "actor" if continues("actor", event.becomes) else None)
    for addition in event.additions:
        # With no trait to inherit, a newcomer is as good as the child of anyone of its species.
        anyone: list[Participant] = [] if model.species[addition.species].traits else ["actor", "partner"]
        parents = [addition.parent, *anyone] if addition.parent else anyone
        source = next((role for role in parents if continues(role, addition.species)), None)
        yield Arrival(event, addition, addition.species, source)


@dataclass(frozen=True, eq=False)
class Lineage:
    """A morph of a lineage has one value of each trait, and a density in each member species."""

    index: int
    members: tuple[Species, ...]
    arrivals: tuple[Arrival, ...]

    @cached_property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @cached_property
    def traits(self) -> list[ClonalTrait]:
        """Each trait's settings, from a member in which it mutates if there is one."""
        chosen: dict[str, ClonalTrait] = {}
        for member in self.members:
            for trait in member.clonal_traits:
                if trait.name not in chosen or (trait.mutates and not chosen[trait.name].mutates):
                    chosen[trait.name] = trait
        return list(chosen.values())

    @cached_property
    def trait_names(self) -> list[str]:
        return [trait.name for trait in self.traits]

    @cached_property
    def evolving(self) -> list[int]:
        return [index for index, trait in enumerate(self.traits) if trait.mutates]

    @cached_property
    def name(self) -> str:
        """The member that stands for all in labels."""
        return max(self.members, key=lambda member: sum(each.mutates for each in member.clonal_traits)).name

    @cached_property
    def supplied(self) -> set[str]:
        """The members that receive individuals from outside the lineage."""
        return {arrival.target for arrival in self.arrivals if arrival.source is None}

    def start_of(self, member: Species) -> tuple[float, ...]:
        founded = [each for each in self.members if each.count]
        starts = {each.name: each.start for other in [*founded, member] for each in other.clonal_traits}
        return tuple(starts.get(trait.name, trait.start) for trait in self.traits)

    @cached_property
    def founders(self) -> list[tuple[float, ...]]:
        """The traits of the morphs at the start."""
        present = [member for member in self.members if member.count or member.name in self.supplied]
        return list(dict.fromkeys(map(self.start_of, present)))

    @cached_property
    def mutation_covariances(self) -> Floats:
        """[member, trait, trait]: the mean product of the steps that a newborn of each member takes."""
        covariances = np.zeros((len(self.members), len(self.traits), len(self.traits)))
        for covariance, member in zip(covariances, self.members, strict=True):
            places = [self.trait_names.index(name) for name in member.trait_names]
            sd = np.array(
                [each.mutation_sd * each.mutation_probability**0.5 for each in member.clonal_traits]
            )
            correlation = member.mutation_correlation or np.eye(len(sd))
            covariance[np.ix_(places, places)] = np.outer(sd, sd) * correlation
        return covariances


def find_lineages(model: Model) -> list[Lineage]:
    entries = [arrival for event in model.events for arrival in arrivals(model, event)]
    group = {name: name for name in model.species}
    for arrival in entries:
        if source := arrival.event.species_of(arrival.source):
            kept, merged = group[source], group[arrival.target]
            group = {name: kept if each == merged else each for name, each in group.items()}
    return [
        Lineage(
            index,
            tuple(species for name, species in model.species.items() if group[name] == label),
            tuple(arrival for arrival in entries if group[arrival.target] == label),
        )
        for index, label in enumerate(dict.fromkeys(group.values()))
    ]
