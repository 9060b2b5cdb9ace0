"""A model's events as terms: what one individual does to its own line, and how the residents change.

Arrays have the axes [direction of a derivative, case, focal morph, morph of a sum, of a sum within it, …].
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ibm.model import Model
from ibm.model.expressions import (
    Aggregate,
    Density,
    Expression,
    Number,
    Operation,
    QuantityOf,
    Time,
    TraitOf,
)
from ibm.model.operators import constant_value
from ibm.model.parts import Event, Formula, Participant
from ibm.numerics.arrays import Floats
from ibm.theory.adaptive.lineages import Lineage, arrivals, find_lineages
from ibm.theory.adaptive.terms import Graph, Term

FOCAL = 2  # the axis of the focal individual
Roles = Mapping[str, tuple[str, int]]  # the species and the axis of each role


class Input(NamedTuple):
    """`x` and `n` are traits and densities, `dx` and `dn` their changes, and `z` a number for each member."""

    kind: str
    lineage: int = 0
    column: int = 0  # the trait or the member
    axis: int = FOCAL


@dataclass(frozen=True)
class Channel:
    """An event as one participant meets it. Members are given by their place in the lineage."""

    before: int
    after: int | None  # None if it dies or leaves the lineage
    broods: list[tuple[int, int, Term]]  # member, count, probability
    rate_of: Callable[[Term], Term]  # the event's rate for this individual, weighted by a term


class Ecology:
    def __init__(self, model: Model) -> None:
        self.model, self.graph, self.lineages = model, Graph(), find_lineages(model)
        self.lineage_of = {name: lineage for lineage in self.lineages for name in lineage.names}
        self.last_axis = FOCAL
        self.density_scale = sum(each.count for each in model.species.values()) / model.system_size or 1.0
        self.channels: list[list[Channel]] = [[] for _ in self.lineages]
        self.supplies: dict[str, list[tuple[Event, Term]]] = {name: [] for name in model.species}
        self.fluxes: list[Term] = []  # of each event, for each unit of system size
        self.faults: list[tuple[Formula, Term]] = []  # not zero where a living individual has a bad value
        for event in model.events:
            self._read(event)

    def input(self, kind: str, species: str, axis: int = FOCAL) -> Term:
        lineage = self.lineage_of[species]
        self.last_axis = max(self.last_axis, axis)
        return self.graph.input(Input(kind, lineage.index, lineage.names.index(species), axis))

    def total(self, terms: Sequence[Term]) -> Term:
        return sum(terms, self.graph.zero)

    def births(self, lineage: Lineage) -> list[Term]:
        """[child's member, parent's member], flat: offspring for each individual and unit of time."""
        size = len(lineage.members)
        entries = [self.graph.zero] * size**2
        for channel in self.channels[lineage.index]:
            for member, count, probability in channel.broods:
                entries[member * size + channel.before] += channel.rate_of(probability * count)
        return entries

    def growth(self, lineage: Lineage) -> list[Term]:
        """[member, member], flat: the matrix by which a morph's densities change."""
        size, entries = len(lineage.members), self.births(lineage)
        for channel in self.channels[lineage.index]:
            if channel.after != channel.before:
                rate = channel.rate_of(self.graph.one)
                entries[channel.before * size + channel.before] -= rate
                if channel.after is not None:
                    entries[channel.after * size + channel.before] += rate
        return entries

    def change(self, lineage: Lineage) -> list[Term]:
        """The time derivative of a morph's density in each member."""
        growth = iter(self.growth(lineage))
        return [
            self.total([next(growth) * self.input("n", source) for source in lineage.names])
            + self.input("home", name) * self.total([flux for _, flux in self.supplies[name]])
            for name in lineage.names
        ]

    def restoring_rates(self) -> dict[str, Term]:
        """Rates that are zero while each conserved total (hosts, sites) keeps its value at the start.

        Taken from the growth rates, they turn a line of equilibria into the one point that can be reached.
        """
        rates = dict.fromkeys(self.model.species, self.graph.zero)
        for weights in self._conserved():
            shares = [(each, float(w)) for each, w in zip(self.model.species.values(), weights, strict=True)]
            excess = self.total(
                [(self._density(each.name) - each.count / self.model.system_size) * w for each, w in shares]
            )
            for each, weight in shares:
                rates[each.name] += excess * (weight / self.density_scale)
        return rates

    def _conserved(self) -> Floats:
        unit = dict(zip(self.model.species, np.eye(len(self.model.species)), strict=True))
        nothing = np.zeros(len(unit))
        steps = [nothing]
        for event in self.model.events:
            step = nothing - sum(unit[event.species_of(role) or ""] for role in event.removes)
            if event.becomes and event.actor:
                step += unit[event.becomes] - unit[event.actor]
            for addition in event.additions:
                if (chance := constant_value(addition.probability.expression)) is None:
                    steps.append(unit[addition.species])
                else:
                    step += chance * addition.count * unit[addition.species]
            if constant_value(event.rate.expression) != 0:
                steps.append(step)
        values, vectors = np.linalg.eigh(np.transpose(steps) @ np.array(steps))
        laws: Floats = vectors.T[values <= 1e-14 * values[-1]]
        return np.where(abs(laws) < 1e-12, 0.0, laws)

    def _read(self, event: Event) -> None:
        entering = list(arrivals(self.model, event))
        for role, species in _participants(event):
            names, (roles, rate_of) = self.lineage_of[species].names, self._view(event, role)
            own = [each for each in entering if each.source == role]
            broods = [
                (names.index(each.target), born.count, self._term(born.probability.expression, roles))
                for each in own
                if (born := each.addition)
            ]
            leaves = role in event.removes or (role == "actor" and event.becomes is not None)
            moved = next((names.index(each.target) for each in own if each.addition is None), None)
            before = names.index(species)
            if broods or leaves:
                channel = Channel(before, moved if leaves else before, broods, rate_of)
                self.channels[self.lineage_of[species].index].append(channel)
        roles, rate_of = self._view(event, None)
        self.fluxes.append(rate_of(self.graph.one))
        for formula in event.formulas:
            value = self._term(formula.expression, roles)
            too_high = self.graph.apply(">", value, 1e300 if formula is event.rate else 1)
            fault = self.graph.apply("<", value, -1e-12) + too_high
            for species, axis in roles.values():
                fault = self._sum(fault, species, axis)
            self.faults.append((formula, fault))
        for each in entering:
            if each.source is None:
                born, batch = each.addition, self.graph.one
                if born:
                    batch = self._term(born.probability.expression, roles) * born.count
                self.supplies[each.target].append((event, rate_of(batch)))

    def _view(self, event: Event, focal: Participant | None) -> tuple[Roles, Callable[[Term], Term]]:
        """The event for a focal participant, summed over the others."""
        roles, others = dict[str, tuple[str, int]](), list[tuple[str, int]]()
        for role, species in _participants(event):
            if role != focal:
                others.append((species, FOCAL + 1 + len(others)))
            roles["self" if role == "actor" else role] = (species, FOCAL) if role == focal else others[-1]
        rate = self._term(event.rate.expression, roles)

        def rate_of(weight: Term) -> Term:
            term = rate * weight
            for species, axis in others:
                term = self._sum(term, species, axis)
            return term

        return roles, rate_of

    def _sum(self, term: Term, species: str, axis: int) -> Term:
        return (term * self.input("n", species, axis)).summed(axis)

    def _density(self, species: str) -> Term:
        return self._sum(self.graph.one, species, FOCAL + 1)

    def _term(self, expression: Expression, roles: Roles) -> Term:
        match expression:
            case Number(value):
                return self.graph.number(value)
            case Time():
                return self.graph.input(Input("t"))
            case Density(species):
                return self._density(species)
            case TraitOf(role, name):
                lineage, axis = self.lineage_of[roles[role][0]], roles[role][1]
                self.last_axis = max(self.last_axis, axis)
                return self.graph.input(Input("x", lineage.index, lineage.trait_names.index(name), axis))
            case QuantityOf(role, _, body):
                return self._term(body, {"self": roles[role]} if role in roles else {})
            case Aggregate(kind, species, body):
                taken = {axis for role, (_, axis) in roles.items() if role != "other"}
                axis = min({FOCAL + 1, FOCAL + 2, FOCAL + 3} - taken)
                total = self._sum(self._term(body, {**roles, "other": (species, axis)}), species, axis)
                density = self._density(species)
                return total if kind == "sum" else self.graph.apply("where", density, total / density, 0)
            case Operation(operator, arguments):
                return self.graph.apply(operator, *(self._term(each, roles) for each in arguments))
        raise AssertionError(f"scope.require_morphs lets no {type(expression).__name__} through")


def _participants(event: Event) -> Iterator[tuple[Participant, str]]:
    if event.actor:
        yield "actor", event.actor
    if event.partner:
        yield "partner", event.partner
