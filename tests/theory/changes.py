"""Changes that should not matter: units, a trait's origin, the order of species, and bystanders."""

from dataclasses import dataclass

import pytest

import ibm


@dataclass(frozen=True)
class Change:
    pace: float = 1  # of every rate
    density: float = 1  # the unit
    x: float = 1  # the units of the traits x and y
    y: float = 1
    origin: float = 0  # of each trait, in its unit
    reverse: bool = False
    bystander: float = 0  # the rates of a species that touches nothing
    crowd: float = 1  # its density

    def __str__(self):
        return ",".join(
            f"{key}={value:g}" for key, value in vars(self).items() if value != getattr(Change, key)
        )

    def trait(self, name, start, **lengths):
        """`start` and the `lengths` are in the plain model's units."""
        unit, powers = getattr(self, name), {"probability": 0, "variance": 2, "sd": 1}
        scaled = {key: value * unit ** powers[key.split("_")[-1]] for key, value in lengths.items()}
        return {name: {"start": (start + self.origin) * unit, **scaled}}

    def plain(self, name, value):
        return value / getattr(self, name[-1]) - self.origin

    def model(self, species, events=(), **parameters):
        """In a formula {x}, {y}, {ox} and {oy} are the plain traits, and {D} is the unit of density."""
        words = {"D": repr(self.density)}
        for name in "xy":
            for key, whose in ((name, ""), (f"o{name}", "other.")):
                words[key] = f"({whose}{name} / {getattr(self, name)!r} - {self.origin!r})"

        def changed(table):
            table = dict(table)
            for key in {"birth", "death", "rate"} & table.keys():
                table[key] = f"{self.pace!r} * ({str(table[key]).format(**words)})"
            return table | ({"density": table["density"] * self.density} if "density" in table else {})

        species = {name: changed(each) for name, each in species.items()}
        if self.bystander:
            death = f"{self.bystander} * yeast / {self.crowd}"
            species["yeast"] = {"density": self.crowd / 2, "birth": self.bystander, "death": death}
        species = dict(reversed(species.items())) if self.reverse else species
        document = {"system_size": 1e3 / self.density, "parameters": parameters, "species": species}
        return ibm.Model.from_dict(document | {"events": [changed(each) for each in events]})


CHANGES = [
    Change(reverse=True),
    Change(pace=1e-9, x=1e9, y=1e-9, density=1e-6),
    Change(pace=1e9, x=1e-9, y=1e9, density=1e3),
    Change(origin=1e5),
    Change(bystander=1e10, crowd=1e11),
    Change(bystander=1e-10),
]

# All at once in the default run, and one at a time in the long one.
ALL = Change(pace=1e-9, x=1e9, y=1e-9, density=1e-6, origin=1e3, reverse=True, bystander=10, crowd=1e4)
each_change = pytest.mark.parametrize(
    "change", [ALL, *(pytest.param(each, marks=pytest.mark.long) for each in CHANGES)], ids=str
)
