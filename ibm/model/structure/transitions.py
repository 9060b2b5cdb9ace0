"""Events, survival and fecundity in one form: who takes part, who is removed, and who arrives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ibm.model.expressions import Expression, Operation, Role
from ibm.model.operators import constant_value
from ibm.model.parts import Event, Formula, Participant, Species

_ROLES: dict[Participant, Role] = {"actor": "self", "partner": "partner"}


@dataclass(frozen=True, eq=False)
class Product:
    """A batch that joins a species. One who is not `born` is the source itself, with its age and traits."""

    species: str
    source: Role | None  # the participant whose traits it takes
    born: bool
    count: int = 1
    probability: Formula | None = None

    @cached_property
    def fixed_probability(self) -> float | None:
        return constant_value(self.probability.expression) if self.probability else 1.0


@dataclass(frozen=True, eq=False)
class Transition:
    """In discrete time `rate` is an amount for one step, and the products are all that is left after it."""

    name: str
    participants: Mapping[Role, str]  # their species
    rate: Formula
    removed: tuple[Role, ...]
    products: tuple[Product, ...]
    is_survival: bool = False  # and so its rate is a probability

    @property
    def formulas(self) -> list[Formula]:
        return [self.rate, *filter(None, (each.probability for each in self.products))]

    def source_of(self, product: Product) -> str | None:
        return self.participants[product.source] if product.source else None

    def rate_of(self, product: Product | None) -> Expression:
        """The rate at which that batch arrives, or else the transition's own."""
        if product and product.probability:
            return Operation("*", (self.rate.expression, product.probability.expression))
        return self.rate.expression


def decode(species: Mapping[str, Species], events: Sequence[Event]) -> list[Transition]:
    steps = [
        Transition(f"{name}.{key}", {"self": name}, rate, (), (Product(name, "self", born),), not born)
        for name, each in species.items()
        for key, rate, born in (("survival", each.survival, False), ("fecundity", each.fecundity, True))
        if rate
    ]
    return [*steps, *map(_of_event, events)]


def _of_event(event: Event) -> Transition:
    products = [
        Product(each.species, each.parent and _ROLES[each.parent], True, each.count, each.probability)
        for each in event.additions
    ]
    leaving = set(event.removes)
    if event.becomes:
        products.append(Product(event.becomes, "self", False))
        leaving.add("actor")
    participants = {role: name for each, role in _ROLES.items() if (name := event.species_of(each))}
    removed = tuple(role for each, role in _ROLES.items() if each in leaving)
    return Transition(event.name, participants, event.rate, removed, tuple(products))


def linked(names: Iterable[str], links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The groups of species that the links join, each in the order of the names."""
    group = {name: name for name in names}
    for first, second in links:
        if (kept := group[first]) != (merged := group[second]):
            group = {name: kept if each == merged else each for name, each in group.items()}
    return [[name for name in group if group[name] == label] for label in dict.fromkeys(group.values())]
