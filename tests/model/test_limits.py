"""Without its limit, each of these inputs would overflow the stack, fill the memory or run for hours."""

import pickle
from fractions import Fraction

import pytest

import ibm
from ibm.model import limits
from tests.model.helpers import fish, rate, refusal, value


def doubling(levels):
    """Functions in which f<n> is written out as 2^n terms."""
    return {"f0(u)": "u"} | {f"f{n + 1}(u)": f"f{n}(u + u)" for n in range(levels)}


DEEP = "1 < 1 + 1 * min(1, " * 98 + "1" + ")" * 98
PAST_A_LIMIT = {
    "file": "#" * limits.FILE_BYTES + "\n",
    "arrays": "a = " + "[" * 100_000,
    "dotted key": "a." * 400_000 + "a = 1",
    "dotted key inline": "a = {" + "a." * 400_000 + "a = 1}",
    "dotted key quoted": '"a b".' * 150_000 + "a = 1",
    "digits": "format = 0x" + "f" * 5000,
    "fraction": fish(count=Fraction(10**400, 3)),
    "shared lists": fish(mutation_correlation=[[[0.0] * 100_000] * 100_000] * 100_000),
    "length": fish(death="1+" * limits.FORMULA_CHARACTERS + "1"),
    "brackets": fish(death="(" * 5000 + "1" + ")" * 5000),
    "signs": fish(death="-" * 5000 + "1"),
    "powers": fish(death="2^" * 5000 + "1"),
    "product": fish(death="x*" * 5000 + "1"),
    "comparisons": fish(death="(0<" * 40 + "x" + "<1)" * 40),
    "chain": fish(parameters={f"p{n}": f"p{n + 1}" for n in range(5000)} | {"p5000": 1}),
    "chain then depth": fish(parameters={f"p{n}": f"p{n + 1}" for n in range(98)} | {"p98": DEEP}),
    "functions": fish(doubling(60)),
    "quantities": fish(quantities={"q0": "x"} | {f"q{n + 1}": f"q{n} + q{n}" for n in range(60)}),
    "all formulas": fish(doubling(12)) | {"events": [{"rate": "f12(t)"}] * 1000},
    "all parameters": fish(doubling(12), {f"p{n}": "f12(1)" for n in range(1000)}),
    "species": {"species": {f"s{n}": {} for n in range(limits.SPECIES + 1)}},
    "traits": fish(traits={f"x{n}": {} for n in range(limits.TRAITS + 1)}),
    "events": fish() | {"events": [{"rate": 1}] * (limits.EVENTS + 1)},
    "batch": fish() | {"events": [{"rate": 1, "add": [{"species": "fish", "count": limits.BATCH + 1}]}]},
    "count": fish(count=1e16),
    "density": {"system_size": 1e300, "species": {"a": {"density": 1e300}}},
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused_briefly(name):
    message = refusal(PAST_A_LIMIT[name])
    assert "limit" in message
    assert len(message) < 1000


def test_the_deepest_formula_can_be_used():
    deepest = rate("abs(" * (limits.FORMULA_DEPTH - 1) + "x" + ")" * (limits.FORMULA_DEPTH - 1))
    assert deepest.depth == limits.FORMULA_DEPTH
    assert hash(pickle.loads(pickle.dumps(deepest))) == hash(deepest)


def test_long_lists_do_not_count_as_deep():
    terms = [str(n) for n in range(2000)]
    assert value(" + ".join(terms)) == 1999 * 1000
    assert value(f"max({', '.join(terms)})") == 1999


def test_a_community_of_a_hundred_competitors_fits():
    crowding = " + ".join(f"0.01 * s{n}" for n in range(100))
    model = ibm.Model.from_dict({"species": {f"s{n}": {"birth": 1, "death": crowding} for n in range(100)}})
    assert len(model.events) == 200
