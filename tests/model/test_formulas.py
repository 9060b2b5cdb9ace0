import math

import pytest

import ibm
from ibm.model.expressions import (
    AgeOf,
    Aggregate,
    Density,
    Number,
    Operation,
    QuantityOf,
    Time,
    TraitOf,
    roles_read,
)
from tests.model.helpers import fish, rate, refusal, value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("8 - 4 - 2", 2),
        ("8 / 4 / 2", 1),
        ("1 / 2 * 4", 2),
        ("-3^2", -9),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("2^-1^2", 0.5),
        ("2 * -3 - -1", -5),
        ("1 + 1 < 3", 1),
        ("(2 <= 2) + (2 < 2) + 2 * (2 >= 2) + 4 * (2 > 2)", 3),
        ("1 < 3 < 2", 0),
        ("3 > 2 > 1", 1),
        ("1e3 + .5 + 2. + 1_000", 2002.5),
        ("cos(pi) + sin(π / 2) + tanh(0)", 0),
        ("log(exp(2)) * sqrt(9) * abs(-1)", 6),
        ("min(3, 1, 2) + max(3, 5, 4)", 6),
        ("max(0,5)", 5),
        ("max(1, 2, min(7,8))", 7),
        ("where(1 > 0, 2, sqrt(-1))", 2),
        ("where(0, 1 / 0, 3)", 3),
        ("1 / 0", math.inf),
        ("6 − 2 × 2 · 1 ÷ 4", 5),
        ("1e−2 * (1 ≤ 2)", 0.01),
        ("1\u00a0+\u2009\u200b2\n+ 3", 6),
        (" - ".join(["1"] * 500), -498),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["min(1, ?)", "max(?, 1)", "? < 1", "1 >= ?", "where(?, 1, 1)", "0 * ?"])
def test_nan_passes_through(text):
    assert math.isnan(value(text.replace("?", "log(-1)")))


@pytest.mark.parametrize(
    "name", ["e", "lambda", "gamma", "N", "I", "S", "α", "if", "None", "pi", "exp", "min"]
)
def test_names_are_the_users(name):
    assert value(f"2 * {name}", **{name: 4}) == 8


def test_a_users_function_hides_a_built_in():
    assert value("exp(3) + min(1, 2, 3)", {"exp(u)": "2 * u", "min(a, b, c)": "c"}) == 9


def test_a_users_pi_is_not_mistaken_for_the_constant():
    own, constant = rate("pi + π", pi=3).arguments
    assert (own.value, constant.value) == (3, math.pi)
    assert own.name != constant.name


def test_arguments_hide_parameters_only_in_their_own_function():
    assert value("f(2)", {"f(a)": "a * g(10)", "g(b)": "a + b"}, a=1) == 22


def test_names_resolve_to_their_meanings():
    assert rate("fish") == Density("fish")
    assert rate("t") == Time()
    assert rate("age") == AgeOf("self")
    assert rate("system_size") == Number(1, "system_size")
    difference = Operation("-", (TraitOf("self", "x"), TraitOf("other", "x")))
    assert rate("mean(fish, d(x, other.x))", {"d(x, z)": "x - z"}) == Aggregate("mean", "fish", difference)


def test_other_is_the_innermost_sums_member():
    document = fish(death="sum(fish, other.x * sum(bird, other.y + other.load))")
    document["species"]["bird"] = {"traits": {"y": {}}, "quantities": {"load": "2 * y"}}
    outer = ibm.Model.from_dict(document).events[0].rate.expression
    load = QuantityOf("other", "load", Operation("*", (Number(2), TraitOf("self", "y"))))
    assert outer.body.arguments[1].body.arguments == (TraitOf("other", "y"), load)
    assert roles_read(outer) == set()
    document["species"]["fish"]["death"] = "sum(fish, sum(bird, other.x))"
    assert "'bird' has no trait or quantity 'x'" in refusal(document)


def test_an_error_points_at_the_fault():
    document = fish(parameters={"width": 1}, death="sum(fish, exp(-(x - other.x)^2 / widht))")
    assert refusal(document).splitlines() == [
        "species.fish.death: unknown name 'widht'. Did you mean 'width'?",
        "    sum(fish, exp(-(x - other.x)^2 / widht))",
        "                                     ^^^^^",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2x", "2 * x"),
        ("a b", "a * b"),
        ("ab", "a * b"),
        ("a(1 - x)", "a * (…)"),
        ("2(1 - x)", "2 * ("),
        ("(a)(b)", ") * ("),
        ("0,5 * x", "decimal comma"),
        ("exp(0,5)", "decimal comma"),
        ("max(x, 0,5)", "decimal comma"),
        ("max(x,0,5)", "decimal comma"),
        ("min(0,5 * x, 1)", "decimal comma"),
        ("10 000", "without spaces"),
        ("x²", "x^2"),
        ("𝑥 + 1", "looks like 'x'"),
        ("\u00b5 * x", "looks like '\u03bc'"),
        ("e^x", "exp(x)"),
        ("ln(x)", "log(x)"),
        ("x == 1", "The comparisons are"),
        ("a if x else b", "where(test, a, b)"),
        ("[x]", "round brackets"),
        ("(x", "never closed"),
        ("x)", "never opened"),
        ("x +", "the formula ends"),
        ("", "empty"),
        ("exp", "is a function"),
        ("exp(1, 2)", "takes 1 argument, not 2"),
        ("other.x", "only inside sum"),
        ("partner.x", "only in an event that has partner"),
        ("fish.x", "mean(fish, other.x)"),
        ("sum(fsh, 1)", "Did you mean 'fish'?"),
        ("sum(fish, other.y)", "no trait or quantity 'y'"),
        ("__import__('os')", "no meaning in a formula"),
        ("x.__class__", "cannot be read"),
    ],
)
def test_a_slip_is_named(text, cause):
    assert cause in refusal(fish(parameters={"a": 1, "b": 2, "\u03bc": 3}, death=text))


@pytest.mark.parametrize("body", ["x", "fish", "t", "age", "sum(fish, 1)", "other.x"])
def test_functions_and_parameters_cannot_read_the_population(body):
    assert "pass it as an argument" in refusal(fish({"f(u)": body}))
    assert "Only parameters and functions" in refusal(fish(parameters={"p": body}))


@pytest.mark.parametrize(
    "document",
    [
        fish(parameters={"a": "b", "b": "a + 1"}),
        fish({"f(u)": "g(u)", "g(u)": "f(u)"}),
        fish({"f(u)": "u * a"}, {"a": "f(1)"}),
        fish(quantities={"q": "sum(fish, other.q)"}),
    ],
)
def test_a_cycle_is_named(document):
    assert "refers to itself" in refusal(document)
