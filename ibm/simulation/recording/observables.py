"""A user's own formulas, evaluated on the living individuals at each recorded time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ibm.errors import ModelError
from ibm.model import Model, schema
from ibm.model.declarations import Declarations
from ibm.model.expressions import (
    AgeOf,
    Aggregate,
    Density,
    EnvironmentValue,
    Expression,
    QuantityOf,
    Role,
    Time,
    TraitOf,
    reads,
    roles_read,
)
from ibm.model.names import NO_INDIVIDUAL, Names
from ibm.model.operators import evaluate
from ibm.model.parts import Formula
from ibm.model.place import Place
from ibm.numerics.arrays import Floats
from ibm.simulation.compiler.heredity import Layout, layouts
from ibm.simulation.recording.records import Integers

_PAIRS_AT_ONCE = 250_000
Cast = Mapping[Role, tuple[str, Integers]]  # for each role, a species and which of its rows


def resolve_observables(model: Model, given: Mapping[str, str] | None) -> dict[str, Formula]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(each, str) for each in (*given, *given.values())):
        raise ModelError('observe takes names and formulas, as in {"biomass": "sum(fish, other.size)"}.')
    names = Names(Declarations(schema.validate(model.document, model.place), model.place))
    formulas = {}
    for name, text in given.items():
        place = Place("", "observe").at(name)
        if not name.isidentifier() or name in ("replicate", "time"):
            raise place.error("name it with letters, digits and _, and neither 'replicate' nor 'time'.")
        try:
            formula = formulas[name] = names.formula(text, place)
        except (
            ModelError
        ) as failure:  # the model's wording is for an inflow, the only other formula without one
            advice = "a population has no age of its own. Write mean(species, other.age)."
            raise ModelError(str(failure).replace(NO_INDIVIDUAL["self"], advice)) from None
        if reads(formula.expression, EnvironmentValue):
            raise formula.place.error("the environment cannot be observed. Read only the population and t.")
        _require_ages(formula, formula.expression, {}, layouts(model))
    return formulas


def _require_ages(
    formula: Formula, node: Expression, cast: dict[Role, str], rows: Mapping[str, Layout]
) -> None:
    match node:
        case AgeOf(role) if not rows[cast[role]].aged:
            raise formula.place.error(
                f"the ages of '{cast[role]}' are not kept, since none of the model's rates reads them."
            )
        case QuantityOf(role):
            cast = {"self": cast[role]}
        case Aggregate(species=species):
            cast = {**cast, "other": species}
    for child in node.children:
        _require_ages(formula, child, cast, rows)


class LivingPopulation:
    """The population at one moment. `pause` is called in long sums, and may raise to end them."""

    def __init__(
        self,
        layouts: Mapping[str, Layout],
        counts: Sequence[int],
        rows: Callable[[str], Any],
        time: float,
        system_size: float,
        pause: Callable[[], None],
    ) -> None:
        self._layouts, self._rows, self._time, self._size = layouts, rows, time, system_size
        self._counts = dict(zip(layouts, counts, strict=True))
        self._pause = pause
        self._quantities: dict[tuple[str, str], Floats] = {}

    def value(self, expression: Expression, cast: Cast) -> Floats:
        """One number, or one for each of the cast's rows."""
        return evaluate(expression, lambda leaf: self._leaf(leaf, cast))

    def _leaf(self, node: Expression, cast: Cast) -> Any:
        match node:
            case Time():
                return self._time
            case Density(species):
                return self._counts[species] / self._size
            case TraitOf(role, name):
                species, which = cast[role]
                return self._rows(species)[which, self._layouts[species].column(name)]
            case AgeOf(role):
                species, which = cast[role]
                return self._time - self._rows(species)[which, self._layouts[species].born]
            case QuantityOf(role, name, body) if roles_read(body):
                species, which = cast[role]
                if (species, name) not in self._quantities:
                    everyone = np.arange(self._counts[species])
                    self._quantities[species, name] = self.value(body, {"self": (species, everyone)})
                values = self._quantities[species, name]
                return values[which] if values.ndim else values
            case QuantityOf(body=body):
                return self.value(body, {})
        assert isinstance(node, Aggregate)
        if not (count := self._counts[node.species]):
            return 0.0
        with np.errstate(all="ignore"):
            return self._total(node, count, cast) / (count if node.kind == "mean" else self._size)

    def _total(self, node: Aggregate, count: int, cast: Cast) -> Any:
        roles = roles_read(node.body)
        if "other" not in roles:
            return count * self.value(node.body, cast)
        members = np.arange(count)
        if "self" not in roles:
            return np.broadcast_to(self.value(node.body, {"other": (node.species, members)}), count).sum()
        species, which = cast["self"]
        totals, step = np.empty(len(which)), max(1, _PAIRS_AT_ONCE // count)
        for first in range(0, len(which), step):
            self._pause()
            some = which[first : first + step]
            pairs: Cast = {
                "self": (species, some.repeat(count)),
                "other": (node.species, np.tile(members, len(some))),
            }
            values = np.broadcast_to(self.value(node.body, pairs), len(some) * count)
            totals[first : first + step] = values.reshape(len(some), count).sum(axis=1)
        return totals
