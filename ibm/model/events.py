"""Resolves [[events]], and the `birth` and `death` that are short for them."""

from collections.abc import Iterator, Mapping

from ibm.errors import suggestion
from ibm.model import limits, values
from ibm.model.names import Names
from ibm.model.parts import Addition, Event, Species
from ibm.model.place import Place
from ibm.model.schema import AdditionTable, EventTable, ModelTable


def resolve_events(
    table: ModelTable, root: Place, names: Names, species: Mapping[str, Species]
) -> tuple[Event, ...]:
    if len(table.events) > limits.EVENTS:
        raise root.at("events").error(f"the limit is {limits.EVENTS:,} events.")
    events = {event.name: event for event in _births_and_deaths(table, root, names)}
    for index, each in enumerate(table.events):
        place = root.at("events").at(index)
        event = _event(each, place, names, species)
        if events.setdefault(event.name, event) is not event:
            raise place.at("name").error(f"another event is already called '{event.name}'. Rename one.")
    return tuple(events.values())


def _births_and_deaths(table: ModelTable, root: Place, names: Names) -> Iterator[Event]:
    for name, species in table.species.items():
        place = root.at("species").at(name)
        if species.birth != 0:
            child = Addition(name, "actor", 1, names.formula(1, place.at("birth")))
            rate = names.formula(species.birth, place.at("birth"), name)
            yield Event(f"{name}.birth", name, None, rate, additions=(child,))
        if species.death != 0:
            rate = names.formula(species.death, place.at("death"), name)
            yield Event(f"{name}.death", name, None, rate, removes=frozenset({"actor"}))


def _event(table: EventTable, place: Place, names: Names, species: Mapping[str, Species]) -> Event:
    for key in ("actor", "partner", "become"):
        _check_species(getattr(table, key), place.at(key), species)
        if getattr(table, key) is not None:
            _participant("actor", table, place.at(key))
    for participant in table.remove:
        _participant(participant, table, place.at("remove"))
    if table.become and table.actor:
        if "actor" in table.remove:
            raise place.at("become").error("the actor cannot both be removed and become something. Keep one.")
        _check_inheritance(species[table.actor], species[table.become], place.at("become"))
    return Event(
        name=table.name or place.key,
        actor=table.actor,
        partner=table.partner,
        rate=names.formula(table.rate, place.at("rate"), table.actor, table.partner),
        removes=frozenset(table.remove),
        additions=tuple(
            _addition(each, table, place.at("add").at(index), names, species)
            for index, each in enumerate(table.add)
        ),
        becomes=table.become,
    )


def _addition(
    table: AdditionTable, event: EventTable, place: Place, names: Names, species: Mapping[str, Species]
) -> Addition:
    _check_species(table.species, place.at("species"), species)
    if table.parent:
        parent = _participant(table.parent, event, place.at("parent"))
        _check_inheritance(species[parent], species[table.species], place)
    chance = names.formula(table.probability, place.at("probability"), event.actor, event.partner)
    count = values.whole(names, table.count, place.at("count"), limits.BATCH)
    return Addition(table.species, table.parent, count, values.probability(chance))


def _check_species(name: str | None, place: Place, species: Mapping[str, Species]) -> None:
    if name is not None and name not in species:
        raise place.error(f"unknown species '{name}'. {suggestion(name, species)}")


def _participant(participant: str, table: EventTable, place: Place) -> str:
    name: str | None = getattr(table, participant)
    if name is None:
        raise place.error(f'this event has no {participant}. Add {participant} = "<species>".')
    return name


def _check_inheritance(source: Species, target: Species, place: Place) -> None:
    kinds = {trait.name: type(trait) for trait in source.traits}
    for trait in target.traits:
        if not isinstance(trait, kinds.get(trait.name, object)):
            raise place.error(
                f"trait '{trait.name}' passes from '{source.name}' to '{target.name}', but is clonal in one "
                "and sexual in the other. Make them one kind, or rename one."
            )
