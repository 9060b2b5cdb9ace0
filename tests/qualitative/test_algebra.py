"""The formulas and the counts of terms, against determinants that NumPy and SymPy expand."""

import math

import numpy as np
import pytest
import sympy

import ibm
from ibm.qualitative import feedback, hurwitz, press
from ibm.qualitative.graph import graph_of_matrix


def random_signs(size, seed):
    return np.random.default_rng(seed).choice([-1, 0, 1], (size, size), p=[0.45, 0.3, 0.25])


def value(polynomial, variables):
    return sum(each * math.prod(variables[at] for at in term) for term, each in polynomial.items())


@pytest.mark.parametrize("size", range(1, 8))
def test_feedbacks_are_the_coefficients_of_the_characteristic_polynomial(size):
    graph = graph_of_matrix(random_signs(size, size))
    matrix = graph.signs * np.random.default_rng(0).random((size, size))
    levels = feedback.feedback_levels(*feedback.find_loops(graph))
    found = [value(level, np.abs(matrix[graph.signs != 0])) for level in levels]
    assert found == pytest.approx(-np.poly(matrix)[1:], abs=1e-12)


@pytest.mark.parametrize("size", range(3, 8))
def test_last_determinant_is_orlandos_product_of_sums_of_roots(size):
    roots = np.random.default_rng(size).normal(size=size)
    expected = math.prod(-roots[one] - roots[other] for one in range(size) for other in range(one))
    assert value(hurwitz.in_feedbacks(size - 1, size), -np.poly(roots)[1:]) == pytest.approx(expected)


def test_formulas_of_a_predator_on_one_competitor():
    result = ibm.loops(["---", "--0", "+00"], 10, 1)
    assert result.feedbacks["formula"].tolist() == [
        "−[AA] − [BB]",
        "−[AA][BB] + [AB][BA] − [AC][CA]",
        "−[AC][BB][CA]",
    ]
    assert result.feedbacks["sign"].tolist() == ["negative", "ambiguous", "negative"]
    assert result.conditions["condition"].iloc[-1] == "F1·F2 + F3 > 0"
    assert (
        result.conditions["formula"].iloc[-1]
        == "[AA]²[BB] − [AA][AB][BA] + [AA][AC][CA] + [AA][BB]² − [AB][BA][BB]"
    )


def test_a_complete_graph_has_all_its_loops():
    lengths = ibm.loops(-np.ones((5, 5)), 10, 1).loops["length"]
    assert lengths.value_counts().to_dict() == {
        k: math.comb(5, k) * math.factorial(k - 1) for k in range(1, 6)
    }


@pytest.mark.parametrize("seed", range(4))
def test_terms_of_responses_are_those_of_the_adjugate(seed):
    signs = random_signs(4, seed)
    adjugate = sympy.Matrix(4, 4, lambda i, j: -signs[i, j] * sympy.Symbol(f"a{i}{j}")).adjugate("laplace")
    for _, row in ibm.loops(signs, 10, 1).responses.iterrows():
        entry = adjugate["ABCD".index(row["species"]), "ABCD".index(row["pressed"])]
        factors = list(entry.expand().as_coefficients_dict().values())
        assert (row["positive_terms"], row["negative_terms"]) == (factors.count(1), factors.count(-1))


def test_trophic_cascade(monkeypatch):
    chain = ["--0", "+0-", "0+0"]
    assert ibm.loops(chain, 200, 1).press.to_numpy().tolist() == [
        ["+", "0", "+"],
        ["0", "0", "-"],
        ["+", "+", "+"],
    ]
    monkeypatch.setattr(press, "_STEPS", 0)
    assert ibm.loops(chain, 200, 1).press["C"].tolist() == ["(+)", "(-)", "(+)"]


def test_past_the_limit_the_numbers_remain_and_the_gap_is_stated(monkeypatch):
    signs = ["---0", "---0", "++0-", "00+0"]
    whole = ibm.loops(signs, 1000, 1)
    monkeypatch.setattr(feedback, "TERMS", 4)
    cut = ibm.loops(signs, 1000, 1)
    assert cut.feedbacks["formula"].isna().tolist() == [False, True, True, True]
    assert cut.feedbacks["sign"].tolist() == whole.feedbacks["sign"].tolist()
    assert cut.conditions["fails"].tolist() == whole.conditions["fails"].tolist()
    assert "F2 to F4 as formulas" in cut.summary()
