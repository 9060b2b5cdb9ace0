"""Lineages: the species between which a trait is handed on, such as stages or patches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibm.model.expressions import Role
from ibm.model.parts import ClonalTrait, Species
from ibm.model.structure.transitions import Product, Transition, linked
from ibm.numerics.arrays import Floats


class Descent(NamedTuple):
    """One way in which individuals enter a lineage's member."""

    transition: Transition
    product: Product
    ancestor: Role | None  # the participant whose line they continue, if any

    @property
    def origin(self) -> str | None:
        return self.transition.participants[self.ancestor] if self.ancestor else None


@dataclass(frozen=True, eq=False)
class Lineage:
    """A morph of a lineage has one value of each trait, and a density in each member species."""

    index: int
    members: tuple[Species, ...]
    descents: tuple[Descent, ...]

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
        return {each.product.species for each in self.descents if each.ancestor is None}

    def mutates(self, name: str) -> bool:
        return self.traits[self.trait_names.index(name)].mutates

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


def find_lineages(species: Mapping[str, Species], transitions: Sequence[Transition]) -> list[Lineage]:
    descents = [_descent(species, each, product) for each in transitions for product in each.products]
    groups = linked(species, [(each.origin, each.product.species) for each in descents if each.origin])
    return [
        Lineage(
            index,
            tuple(species[name] for name in group),
            tuple(each for each in descents if each.product.species in group),
        )
        for index, group in enumerate(groups)
    ]


def _descent(species: Mapping[str, Species], transition: Transition, product: Product) -> Descent:
    traits, participants = set(species[product.species].trait_names), transition.participants
    # With no trait to inherit, a newborn is as good as the child of anyone of its species.
    for role in (product.source, *(participants if product.born and not traits else ())):
        if role and (
            (name := participants[role]) == product.species or traits & {*species[name].trait_names}
        ):
            return Descent(transition, product, role)
    return Descent(transition, product, None)
