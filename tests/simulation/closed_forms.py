"""Cases in which individuals are independent, so that any size has an exact answer."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

import ibm
from tests.reference.fit import Fit, column, has_law, has_mean
from tests.simulation.cases import Z, batch, case, event, plain, varied

_HUNTERS = np.linspace(-1, 1, 200) ** 3


def _pressure(x):
    return np.exp(-((x[:, None] - _HUNTERS) ** 2)).mean(axis=1)


def _through(formula, kernel):
    """A rate that turns sharply on a sum, so that a small error in enclosing the sum shows."""
    return (
        f"1 + sin(30 * mean(b, {formula}))",
        lambda x: 1 + np.sin(30 * kernel(x[:, None], _HUNTERS).mean(axis=1)),
    )


# The death rate, and its integral from 0 to 1 for each trait value. The hunters `b` never change.
HAZARDS = {
    "trait": ("x^2", lambda x: x**2),
    "step in a trait": ("0.1 + (x > 0.123)", lambda x: 0.1 + (x > 0.123)),
    "sum": ("sum(b, near(x, other.x)) / b", _pressure),
    "saturating": ("1 / (0.5 + mean(b, near(x, other.x))^2)", lambda x: 1 / (0.5 + _pressure(x) ** 2)),
    "curved kernel": _through("near(x, 3 * other.x)", lambda x, z: np.exp(-((x - 3 * z) ** 2))),
    "seasons": ("1 + sin(20 * t + x)", lambda x: 1 + (np.cos(x) - np.cos(20 + x)) / 20),
    "pulse": ("where(abs(t - 0.5 - (x > 0) / 10) < 1e-5, 4e4, 0)", lambda x: 0.8 + 0 * x),
    "smooth pulse": ("500 * exp(-(1000 * (t - 0.4))^2)", lambda x: np.sqrt(np.pi) / 2 + 0 * x),
    "step": ("2 * (t > 0.7)", lambda x: 0.6 + 0 * x),
    "senescence": ("0.1 * exp(4 * age + x / 2)", lambda x: 0.025 * np.exp(x / 2) * np.expm1(4)),
}
KERNELS = {
    "kinked kernel": _through("min(1, abs(x - other.x))", lambda x, z: np.minimum(1, abs(x - z))),
    "rational kernel": _through("1 / (1 + (x - other.x)^4)", lambda x, z: 1 / (1 + (x - z) ** 4)),
    "waving kernel": _through("tanh(cos(x + 5 * other.x))", lambda x, z: np.tanh(np.cos(x + 5 * z))),
    "root kernel": _through("log(sqrt(3 + x * other.x))", lambda x, z: np.log(np.sqrt(3 + x * z))),
}


def survival_trial(hazards, size, effort=1, seed=1):
    """Sums of the survivors' traits are sums of independent trials."""
    rate, hazard = hazards
    x = np.linspace(-2, 2, size) if size > 1 else np.array([0.7])
    model = case(a=varied(0, rate), b=varied(0, 0)).model(size)
    start = pd.DataFrame({"species": ["a"] * size, "x": x})
    if "(b," in rate:
        start = pd.concat([start, pd.DataFrame({"species": "b", "x": _HUNTERS})])
    replicates = round(effort * min(10_000, 500_000 / size))
    table = ibm.simulate(model, until=1, points=2, replicates=replicates, seed=seed, start=start).table
    count, mean, variance = (column(table, "a", each)[:, 1] for each in ("count", "x_mean", "x_var"))
    lives, found = np.exp(-hazard(x)), {}
    for power, moment in enumerate([1, mean, variance + mean**2]):
        exact = lives @ x**power, (lives * (1 - lives)) @ x ** (2 * power)
        found[f"sum of x^{power}"] = has_mean(np.nan_to_num(count * moment), *exact)
    return Fit(found)


def _table(document, size, effort, seed, until=1):
    replicates = round(effort * min(5000, 100_000 / size))
    return ibm.simulate(document.model(size), until=until, points=2, replicates=replicates, seed=seed).table


def immigrants(size, effort=1, seed=1):
    """Arrivals that senesce leave a Poisson number."""
    table = _table(
        case(event("2 * t", add=[batch("a")]), a=plain(0, "6 * age^2", density=0)), size, effort, seed
    )
    mean = size * integrate.quad(lambda t: 2 * t * np.exp(-2 * (1 - t) ** 3), 0, 1)[0]
    count = column(table, "a")[:, 1]
    law = stats.poisson.pmf(np.arange(int(2 * mean) + 50), mean)
    return Fit({"mean": has_mean(count, mean, mean), "law": has_law(count, law)})


def maturity(size, effort=1, seed=1):
    """Births at rate 2 from age 0.4: generation k has (2 (1 - 0.4 k))^k / k! for each founder by time 1."""
    count = column(_table(case(a=plain("2 * (age > 0.4)", 0)), size, effort, seed), "a")[:, 1]
    return Fit({"mean": has_mean(count, size * (1 + 1.2 + 0.4**2 / 2))})


def selection(size, effort=1, seed=1):
    """Lineages grow at the rate x, from founders x ~ N(0, 0.25)."""
    table = _table(
        case(a=varied("max(x, 0) + 0.5", "max(-x, 0) + 0.5", {"start_sd": 0.5})), size, effort, seed
    )
    count, mean = column(table, "a")[:, 1], np.nan_to_num(column(table, "a", "x_mean")[:, 1])
    grown = size * np.exp(0.125)
    return Fit({"count": has_mean(count, grown), "sum of x": has_mean(count * mean, 0.25 * grown)})


def _squares(table):
    count, mean, variance = (column(table, "a", each)[:, 1] for each in ("count", "x_mean", "x_var"))
    return np.nan_to_num(count * (variance + mean**2))


def mutation(size, effort=1, seed=1):
    """With births equal to deaths, each birth adds the variance of a mutation to the sum of squares."""
    table = _table(case(a=varied(1, 1, {"mutation_probability": 0.3, "mutation_sd": 2})), size, effort, seed)
    return Fit({"sum of x^2": has_mean(_squares(table), size * 0.3 * 4)})


def segregation(size, effort=1, seed=1):
    """The offspring of fixed parents: a midparent, with selfing once in `size`, and two deviations."""
    trait = Z | {"environmental_variance": 0.2}
    birth = event(1, "b", add=[batch("a", "actor")])
    table = _table(case(birth, a=varied(0, 0, trait, density=0), b=varied(0, 0, trait)), size, effort, seed)
    return Fit({"sum of x^2": has_mean(_squares(table), size * (0.3 * (1 + 1 / size) + 0.3 + 0.2))})


GROWTH = {each.__name__: each for each in (immigrants, maturity, selection, mutation, segregation)}
