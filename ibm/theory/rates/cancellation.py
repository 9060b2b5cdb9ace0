"""Keeps a rare species' rates from being lost to rounding, as 1 - exp(-a*P) is once P is small.

A term is written as base × exp(exponent). Two with the same base differ by expm1 of the exponents' gap.
"""

from ibm.theory.rates.graph import Term

_CURVED = ("exp", "^", "sqrt", "/", "*")


def precise(term: Term) -> Term:
    """The same difference or logarithm, without cancellation where it nears zero. Others are unchanged."""
    graph = term.graph
    match term.operator, term.arguments:
        case "log", (a,):
            base, exponent = _factored(a)
            return graph.term("precise", (term, exponent, exponent)) if base is graph.one else term
        case "-", (a, b):
            pass
        case "+", (a, b) if "negate" in (a.operator, b.operator):
            a, b = (a, b.arguments[0]) if b.operator == "negate" else (b, a.arguments[0])
        case _:
            return term
    if a.operator not in _CURVED and b.operator not in _CURVED:
        return term
    (base, first), (other_base, second) = _factored(a), _factored(b)
    if base is not other_base:
        return term
    return graph.term("precise", (term, b * graph.term("expm1", (first - second,)), first - second))


def _factored(term: Term) -> tuple[Term, Term]:
    graph = term.graph
    match term.operator, term.arguments:
        case "exp", (a,):
            return graph.one, a
        case "*" | "/", (a, b):
            (base, first), (other_base, second) = _factored(a), _factored(b)
            if term.operator == "*":
                return base * other_base, first + second
            return graph.one if base is other_base else base / other_base, first - second
        case "^" | "sqrt", (a, *rest):
            power, (base, exponent) = rest[0] if rest else graph.number(0.5), _factored(a)
            if base is graph.one or power.operator == "number":
                return base if base is graph.one else base**power, power * exponent
            return graph.one, power * graph.apply("log", a)
        case "+" | "-", (a, b):
            a, b = (b, a) if term.operator == "+" and b.operator == "number" else (a, b)
            return a, graph.term("log1p", ((b if term.operator == "+" else -b) / a,))
    return term, graph.zero
