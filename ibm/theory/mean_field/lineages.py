"""The dimensions along which a model's individuals differ, and which species share each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from ibm.model import Model
from ibm.model.expressions import AgeOf, Aggregate, Expression, QuantityOf, Role
from ibm.model.parts import ClonalTrait, SexualTrait, Trait
from ibm.theory.factors import AGE


@dataclass(frozen=True, eq=False)
class Lineage:
    """One dimension. Species that pass a trait to each other share it, and so share an axis of the grid.

    A sexual trait has one for the breeding value, and with environmental variance one for the trait itself.
    """

    name: str
    kind: Literal["clonal", "breeding", "expressed", "age"]
    members: Mapping[str, Trait | None]  # by species; None for age
    starts: Mapping[str, Trait]  # those members that have founders, or newcomers drawn like founders
    renewed: bool = False  # whether there are such newcomers

    def start_sd(self, trait: Trait) -> float:
        if isinstance(trait, ClonalTrait):
            return trait.start_sd
        return float(
            (trait.genetic_variance + trait.environmental_variance * (self.kind == "expressed")) ** 0.5
        )

    def step_sd(self, trait: Trait | None) -> float:
        """How far a newborn falls from its parent, its parents' mean or its own breeding value."""
        if isinstance(trait, SexualTrait):
            variance = trait.genetic_variance / 2 if self.kind == "breeding" else trait.environmental_variance
            return float(variance**0.5)
        return trait.mutation_sd if trait and trait.mutates else 0.0

    @cached_property
    def steps(self) -> list[float]:
        return [sd for sd in map(self.step_sd, self.members.values()) if sd > 0]

    @cached_property
    def continuous(self) -> bool:
        """Whether its values fill an interval."""
        mixes = self.kind == "breeding" and len({each.start for each in self.starts.values()}) > 1
        return self.kind == "age" or mixes or any([*self.steps, *map(self.start_sd, self.starts.values())])

    @cached_property
    def varies(self) -> bool:
        return self.continuous or len({each.start for each in self.starts.values()}) > 1


def lineages(model: Model) -> list[Lineage]:
    found: list[Lineage] = []
    for (name, _), group in _groups(model).items():
        members = {
            each: trait for each in group for trait in model.species[each].traits if trait.name == name
        }
        drawn = {each for each in group if _drawn_afresh(model, each, name)}
        starts = {
            each: trait for each, trait in members.items() if model.species[each].count or each in drawn
        }
        sexual = [each for each in members.values() if isinstance(each, SexualTrait)]
        found.append(
            Lineage(name, "breeding" if sexual else "clonal", members, starts or members, bool(drawn))
        )
        if any(each.environmental_variance for each in sexual):
            found.append(Lineage(name, "expressed", members, starts or members, bool(drawn)))
    if aged := _aged_species(model):
        found.append(Lineage(AGE, "age", dict.fromkeys(aged), {}))
    return found


def is_structured(model: Model) -> bool:
    """Whether two members of a species can differ. If not, each has its species' `start` for every trait."""
    return any(
        each.varies or len({trait.start for trait in each.members.values() if trait}) > 1
        for each in lineages(model)
    )


def _arrivals(model: Model) -> Iterator[tuple[str | None, str]]:
    """Each way into a species: whose traits the newcomer takes, and the species that it joins."""
    for event in model.events:
        if event.becomes:
            yield event.actor, event.becomes
        for addition in event.additions:
            yield event.species_of(addition.parent), addition.species


def _drawn_afresh(model: Model, species: str, trait: str) -> bool:
    sources = [source for source, target in _arrivals(model) if target == species]
    return any(source is None or trait not in model.species[source].trait_names for source in sources)


def _groups(model: Model) -> dict[tuple[str, str], list[str]]:
    """The species that each trait passes between, keyed by the trait and the first of them."""
    linked = {(trait, name): {name} for name, each in model.species.items() for trait in each.trait_names}
    for source, target in _arrivals(model):
        for trait in model.species[target].trait_names:
            if source and (trait, source) in linked:
                group = linked[trait, source] | linked[trait, target]
                linked.update({(trait, name): group for name in group})
    ordered = [
        (trait, [name for name in model.species if name in group]) for (trait, _), group in linked.items()
    ]
    return {(trait, group[0]): group for trait, group in ordered}


def _aged_species(model: Model) -> list[str]:
    """Those whose age is read, and those that carry their age into one of these."""
    if not model.reads(AgeOf):
        return []
    aged: set[str | None] = set()
    for event in model.events:
        for formula in event.formulas:
            aged.update(_ages_read(formula.expression, {"self": event.actor, "partner": event.partner}))
    for name, species in model.species.items():
        for formula in filter(None, (species.survival, species.fecundity)):
            aged.update(_ages_read(formula.expression, {"self": name}))
    while carriers := {event.actor for event in model.events if event.becomes in aged} - aged:
        aged |= carriers
    return [name for name in model.species if name in aged]


def _ages_read(node: Expression, cast: Mapping[Role, str | None]) -> Iterator[str | None]:
    match node:
        case AgeOf(role):
            yield cast[role]
        case QuantityOf(role):
            cast = {"self": cast[role]}
        case Aggregate(species=species):
            cast = {**cast, "other": species}
    for child in node.children:
        yield from _ages_read(child, cast)
