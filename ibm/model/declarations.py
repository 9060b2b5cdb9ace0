"""Every name that a model declares, checked for clashes."""

import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ibm.model.place import Place
from ibm.model.schema import ModelTable

RESERVED = ("t", "age", "other", "partner", "sum", "mean", "where", "system_size")
_SIGNATURE = re.compile(r"([^()]*)\(([^()]*)\)\s*")


class Definition(NamedTuple):
    value: float | str
    place: Place


class Function(NamedTuple):
    arguments: list[str]
    body: float | str
    place: Place


class Declarations:
    def __init__(self, table: ModelTable, root: Place) -> None:
        self._taken: dict[str, Place] = {}
        self._attributes: dict[str | None, dict[str, Place]] = {None: {}}
        self.parameters = {"system_size": Definition(table.system_size, root.at("system_size"))}
        self.functions: dict[str, Function] = {}
        self.species = list(table.species)
        self.weather: dict[str, Place] = {}
        self.traits = {name: list(species.traits) for name, species in table.species.items()}
        self.quantities: dict[str, dict[str, Definition]] = {name: {} for name in table.species}

        for name, value in table.parameters.items():
            self.parameters[name] = Definition(value, self._claim(name, root.at("parameters").at(name)))
        for signature, body in table.functions.items():
            self._declare_function(signature, body, root.at("functions").at(f'"{signature}"'))
        for name in table.species:
            self._claim(name, root.at("species").at(name))
        for index, environment in enumerate(table.environment):
            for name in environment.names:
                self.weather[name] = self._claim(name, root.at("environment").at(index).at("names"))
        for owner, species in table.species.items():
            # Two species may each have a trait x, so these names are claimed within the species alone.
            own = self._attributes[owner] = {}
            taken, here = ChainMap(own, self._taken), root.at("species").at(owner)
            for name in species.traits:
                own[name] = _checked(name, here.at("traits").at(name), taken)
            for name, value in species.quantities.items():
                own[name] = _checked(name, here.at("quantities").at(name), taken)
                self.quantities[owner][name] = Definition(value, own[name])

    def attributes(self, species: str | None) -> Collection[str]:
        """The traits and quantities of a species."""
        return self._attributes[species].keys()

    def _claim(self, name: str, place: Place) -> Place:
        self._taken[name] = _checked(name, place, self._taken)
        return place

    def _declare_function(self, signature: str, body: float | str, place: Place) -> None:
        if not (found := _SIGNATURE.fullmatch(signature)):
            raise place.error('a function\'s key gives its name and arguments, as in "K(x)" = "exp(-x^2)".')
        name = found[1].strip()
        arguments: dict[str, Place] = {}
        for argument in map(str.strip, found[2].split(",") if found[2].strip() else []):
            # A function cannot read the time or an age, so "season(t)" is free to call its argument so.
            arguments[argument] = _checked(argument, place, arguments, allowed=("t", "age"))
        self.functions[name] = Function(list(arguments), body, self._claim(name, place))


def _checked(name: str, place: Place, taken: Mapping[str, Place], allowed: tuple[str, ...] = ()) -> Place:
    if not name.isidentifier() or "·" in name:
        raise place.error(f"{name!r} cannot be a name. Use letters, digits and _, and start with a letter.")
    if name in RESERVED and name not in allowed:
        fix = "Set it at the top of the file." if name == "system_size" else "Choose another."
        raise place.error(f"the name '{name}' is reserved. {fix}")
    if name in taken:
        raise place.error(f"the name '{name}' is already used by {taken[name].key}. Rename one of them.")
    return place
