"""The draft's equations, typed in by themselves and solved by quadrature, and its model as a model file."""

import math

from scipy.integrate import quad
from scipy.special import erfc

import ibm

RHO = 0.5 + 1 / math.pi
KINDS = ("left-tail", "right-tail", "symmetric")


def model(kind, delta=0.5, m=0.0, sigma=1.0):
    document = ibm.load("lottery").with_values(delta=delta, m=m, sigma=sigma).to_dict()
    keys = {"distribution": "normal", "correlation": RHO} if kind == "symmetric" else {"distribution": kind}
    document["environment"][0] |= keys
    return ibm.Model.from_dict(document)


def g(u, delta):
    return math.log(1 - delta + delta * math.exp(u))


def _integral(function, kink):
    return quad(function, -12, 12, points=sorted({0, kink}) if abs(kink) < 12 else [0], limit=200)[0]


def over_normal(function, mean, sd):
    def weighted(z):
        return function(mean + sd * z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return _integral(weighted, -mean / sd)


def over_difference(function, kind, m, sigma):
    """The mean of a function of b₁ − b₂."""
    if kind == "symmetric":
        return over_normal(function, m, sigma * math.sqrt(2 * (1 - RHO)))

    def untied(d):  # weighted by the density of |a₁| − |a₂|
        return function(m + sigma * d) * math.exp(-d * d / 4) * erfc(abs(d) / 2) / math.sqrt(math.pi)

    return (function(m) + _integral(untied, -m / sigma)) / 2


def growth_rate(kind, delta, m, sigma):
    return over_difference(lambda u: g(u, delta), kind, m, sigma)


def measures(kind, delta, m, sigma):
    """Sections 3, 5 and 7, under the names that `invasion` gives them."""

    def mean(function):
        return over_difference(function, kind, m, sigma)

    def varying(shift, sd):
        return [over_normal(lambda u: g(u, delta), gap + shift, sd) for gap in (m, 0)]

    rate, base, positive = growth_rate(kind, delta, m, sigma), g(m, delta), mean(lambda u: u > 0)
    (a, a0), (c, c0) = varying(-(sigma**2) / 2, sigma), varying(sigma**2 / 2, sigma)
    s, s0 = varying(0, math.sqrt(2) * sigma)
    return {
        "growth_rate": rate,
        "sd": math.sqrt(mean(lambda u: (g(u, delta) - rate) ** 2)),
        "probability_positive": positive,
        "mean_positive": mean(lambda u: max(g(u, delta), 0)) / positive,
        "storage_effect": rate - s + s0,
        "0": base,
        "E": a - base - a0,
        "C": c - base - c0,
        "E#C": (s - a - c + base) - (s0 - a0 - c0),
        "EC": rate - s + s0,
    }
