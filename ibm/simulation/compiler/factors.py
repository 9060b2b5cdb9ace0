"""Finds the parts of formulas that read several traits of one individual, and nothing else.

Such a factor is worked out at birth and stored as one more column. A few cells along it bound a rate as
tightly as thousands along the traits would.
"""

from dataclasses import dataclass

from ibm.simulation.compiler.bytecode import Bytecode
from ibm.simulation.compiler.draft import Draft, Range
from ibm.simulation.compiler.lowering import FOCAL, ProgramInput

MOST_FACTORS = 8  # of one species


@dataclass(frozen=True)
class Factor:
    code: Bytecode[ProgramInput]
    range: Range


def with_factors(code: Draft, value: int, factors: dict[int, list[Factor]], room: dict[int, int]) -> int:
    """Adds to `factors`, which has a list for each species that takes them, up to the `room` of each."""

    def owner(part: int) -> int | None:
        """The seat whose traits are all that it reads."""
        keys = code.reads(part)
        seats = {each.seat if each.kind == "column" and not code.is_birth(each) else None for each in keys}
        seat = seats.pop() if len(seats) == 1 else None
        return seat if seat is not None and code.species[seat] in factors else None

    def stored(part: int, seat: int) -> int:
        species = code.species[seat]
        alone = Draft(code.facts, (species, *code.species[1:]))
        own = alone.load(code.finish(part), lambda key: alone.input(key._replace(seat=FOCAL)))
        factor, known = Factor(alone.finish(own), alone.range(own)), factors[species]
        if factor not in known:
            if len(known) == room[species]:
                return part
            known.append(factor)
        column = code.facts.layouts[species].columns + known.index(factor)
        return code.input(ProgramInput("column", column, seat))

    def regrouped(part: int, operator: str, inverse: str) -> int | None:
        """Gathers what one individual gives to a product, or to a sum, wherever it stands there."""
        parts = code.chain(part, operator, inverse)
        for seat in range(len(code.species)):
            own = [each for each in parts if owner(each[1]) == seat]
            if len(own) > 1 and len(code.reads(whole := code.joined(own, operator, inverse))) > 1:
                others = [(flag, code.rewritten(each, rule)) for flag, each in parts if owner(each) != seat]
                return code.joined([*others, (False, stored(whole, seat))], operator, inverse)
        return None

    def rule(part: int) -> int | None:
        if (seat := owner(part)) is not None:
            return stored(part, seat) if len(code.reads(part)) > 1 else part
        operator = code.instruction(part)[0]
        if operator in ("*", "/"):
            return regrouped(part, "*", "/")
        return regrouped(part, "+", "") if operator == "+" else None  # a difference may be meant to cancel

    return code.rewritten(value, rule) if factors else value
