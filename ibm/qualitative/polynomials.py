"""Polynomials with whole coefficients, in variables that are numbered."""

from collections import Counter
from collections.abc import Sequence

Polynomial = Counter[tuple[int, ...]]  # a term's variables, sorted and with repeats, and its coefficient

AMBIGUOUS = "ambiguous"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def product(left: Polynomial, right: Polynomial) -> Polynomial:
    result: Polynomial = Counter()
    for one, factor in left.items():
        for other, coefficient in right.items():
            result[tuple(sorted(one + other))] += factor * coefficient
    return result


def substituted(outer: Polynomial, values: Sequence[Polynomial]) -> Polynomial:
    result: Polynomial = Counter()
    for variables, coefficient in outer.items():
        term: Polynomial = Counter({(): coefficient})
        for variable in variables:
            term = product(term, values[variable])
        result.update(term)
    return Counter({variables: each for variables, each in result.items() if each})


def sign_in_words(polynomial: Polynomial) -> str:
    """For positive variables, going by the signs of the terms."""
    signs = {"positive" if each > 0 else "negative" for each in polynomial.values()}
    return AMBIGUOUS if len(signs) > 1 else signs.pop() if signs else "zero"


def written(polynomial: Polynomial, names: Sequence[str], times: str = "") -> str:
    terms = []
    for variables, coefficient in sorted(polynomial.items()):
        factors = [
            names[variable] + (str(power).translate(_SUPERSCRIPTS) if power > 1 else "")
            for variable, power in Counter(variables).items()
        ]
        number = [str(abs(coefficient))] if abs(coefficient) > 1 else []
        terms.append(f"{'−' if coefficient < 0 else '+'} {times.join(number + factors)}")
    text = " ".join(terms) or "0"
    return "−" + text[2:] if text.startswith("−") else text.removeprefix("+ ")
