"""Exact laws for coarse cells, kept sums, own terms, factors and alarms, at sizes where they really run.

Each trial takes a bias, by which the engine's death rate is too high, and returns a Fit and the effort.
"""

from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import integrate, stats

import ibm
from tests.reference import master
from tests.reference.fit import Fit, column, has_distribution, has_probabilities
from tests.simulation.cases import batch, case, event, plain, varied

STILL = {"mutation_probability": 1, "mutation_sd": 1e-12}  # all differ, yet offspring stay with their parent
_LAWS = {}


def simulate(document, size, replicates, **options):
    options = {"until": 1, "points": 2, "seed": 1, "threads": 1} | options
    return ibm.simulate(document.model(size), replicates=replicates, **options)


def final_counts(runs, species="a"):
    return column(runs.table, species)[:, -1]


def _law(twin, size, until, cap):
    """A trial and its biased twin share it."""
    key = repr((twin, size, until))
    if key not in _LAWS:
        _LAWS[key] = master.solve(twin.model(size), [0, until], cap)
    return _LAWS[key]


def patches(side, replicates, bias=0, *, lean=0, response="{}"):
    """Far patches on a plane, each of two close sites, are independent copies of a model of two counts."""
    first, second = np.exp(-((1 + lean) ** 2) / 2), np.exp(-((1 - lean) ** 2) / 2)
    own = np.exp(-(lean**2) / 2)

    def death(crowding):
        return f"0.5 + 0.4 * {response.format(f'({crowding} - {own - 1e-9 * bool(lean)})')}"

    twin = case(
        a=plain(1.2, death(f"{own} * a + {first} * b"), density=2),
        b=plain(1.2, death(f"{own} * b + {second} * a"), density=1),
    )
    law = _law(twin, 1, 1, 45)
    kernel = f"exp(-((x - other.x - {lean})^2 + (y - other.y)^2) / 2)"
    species = plain(1.2, f"{1 + bias} * ({death(f'sum(a, {kernel})')})", traits=dict.fromkeys("xy", STILL))
    places = [(12 * i + x, 12 * j) for i, j in product(range(side), repeat=2) for x in (0, 0, 1)]
    start = pd.DataFrame(places, columns=["x", "y"], dtype=float).assign(species="a")
    runs = simulate(case(a=species), 1, replicates, start=start, snapshots=[1])
    replicate, x, y = runs.individuals[["replicate", "x", "y"]].to_numpy().round().astype(int).T
    counts = np.zeros((2, replicates, side, side))
    np.add.at(counts, (x % 12, replicate, x // 12, y // 12), 1)
    found = {}
    for name, sample in zip("ab", counts, strict=True):
        found |= has_probabilities(name, sample.ravel(), law.marginal(name)[1])
    return Fit(found), runs.effort


def two_morphs(size, replicates, bias=0):
    """Four traits in one kernel, with a factor, and births that keep to two places."""
    kernel, factor = np.exp(-4 * 0.5**2), np.exp(4 * 0.5**2)
    twin = case(a=plain(1, f"a + {kernel} * b", 0.5), b=plain(1, f"(b + {kernel} * a) * {factor}", 0.5))
    law = _law(twin, size, 0.3, size + 10)
    distance, radius = (
        " + ".join(form.format(x) for x in "wxyz") for form in ("({0} - other.{0})^2", "{}^2")
    )
    death = f"{1 + bias} * sum(a, exp(-({distance}))) * exp({radius})"
    start = pd.DataFrame({"species": "a"} | dict.fromkeys("wxyz", np.tile([0, 0.5], size // 2)))
    document = case(a=plain(1, death, traits=dict.fromkeys("wxyz", STILL)))
    runs = simulate(document, size, replicates, start=start, until=0.3)
    far = np.rint(2 * final_counts(runs) * column(runs.table, "a", "x_mean")[:, -1])
    found = has_probabilities("a", final_counts(runs) - far, law.marginal("a")[1])
    return Fit(found | has_probabilities("b", far, law.marginal("b")[1])), runs.effort


def _survivors(runs, chances):
    law = reduce(np.convolve, ([1 - each, each] for each in chances))
    return Fit(has_probabilities("survivors", final_counts(runs), law)), runs.effort


def hunted(size, replicates, bias=0):
    """Five traits, and hunters who never change. So each of the hunted dies independently."""
    names, random = list("vwxyz"), np.random.default_rng(1)
    prey, hunters = random.normal(0, 0.6, (size, 5)), random.normal(0, 0.6, (100, 5))
    distance, radius = (" + ".join(form.format(x) for x in names) for form in ("({0} - other.{0})^2", "{}^2"))
    death = f"{1 + bias} * exp(({radius}) / 2) * mean(b, exp(-({distance}) / 2))"
    traits = dict.fromkeys(names, STILL)
    start = pd.DataFrame([*prey, *hunters], columns=names).assign(species=["a"] * size + ["b"] * 100)
    document = case(a=plain(0, death, traits=traits), b=plain(0, 0, traits=traits))
    pressure = np.exp(-((prey[:, None] - hunters) ** 2).sum(axis=2) / 2).mean(axis=1)
    chances = np.exp(-np.exp((prey**2).sum(axis=1) / 2) * pressure)
    return _survivors(simulate(document, size, replicates, start=start), chances)


def curved(rate, law, size, replicates, bias=0):
    """Each dies at a rate that bends with the means S and T, over hunters who never change."""
    prey, hunters = np.linspace(-1, 1, size), np.linspace(-1, 1, 200) ** 3 * 2
    rate = rate.replace("S", "mean(b, near(2 * x, 2 * other.x))").replace("T", "mean(b, other.x > x)")
    start = pd.DataFrame({"species": ["a"] * size + ["b"] * 200, "x": [*prey, *hunters]})
    document = case(a=varied(0, f"{1 + bias} * ({rate})", STILL), b=varied(0, 0, STILL))
    hazard = law(
        np.exp(-4 * (prey[:, None] - hunters) ** 2).mean(axis=1), (hunters > prey[:, None]).mean(axis=1)
    )
    return _survivors(simulate(document, size, replicates, start=start), np.exp(-hazard))


def deadlines(size, replicates, bias=0):
    """Founders of all ages meet two steps of mortality, one of them at an age that a trait sets."""
    x, age = np.linspace(0, 1, size), np.linspace(0, 7, size) % 1
    death = f"{1 + bias} * (0.3 * x^2 + where(age > 0.5 + x, 2, 0.2) + 3 * (2 * age >= 3))"
    start = pd.DataFrame({"species": "a", "x": x, "age": age})
    hazard = 0.3 * x**2 + 0.2 + 1.8 * np.clip(age + 0.5 - x, 0, 1) + 3 * np.clip(age - 0.5, 0, 1)
    return _survivors(simulate(case(a=varied(0, death)), size, replicates, start=start), np.exp(-hazard))


def stages(size, replicates, bias=0):
    """Immigrants mature from age 0.2, and keep their age as adults, who all die at 0.7."""
    document = case(
        event(1, add=[batch("a")]),
        event("5 * (age > 0.2)", "a", become="b"),
        a=plain(0, 1 + bias, density=0),
        b=plain(0, f"where(age < 0.7, {1 + bias}, 1e9)", density=0),
    )
    runs = simulate(document, size, replicates)
    young = integrate.quad(lambda age: np.exp(-age - 5 * max(age - 0.2, 0)), 0, 1, points=[0.2])[0]
    grown = integrate.quad(lambda age: np.exp(-age) * -np.expm1(-5 * (age - 0.2)), 0.2, 0.7)[0]
    found = {}
    for name, mean in (("a", young), ("b", grown)):
        found |= has_distribution(name, final_counts(runs, name), stats.poisson(size * mean))
    return Fit(found), runs.effort


def cohorts(size, replicates, bias=0):
    """Founders of several ages are shaded by older trees, so their rates read only a gap in ages."""
    age, trees = np.linspace(0, 2, size), np.linspace(0, 3, 50)
    start = pd.DataFrame({"species": ["a"] * size + ["b"] * 50, "age": [*age, *trees]})
    death = f"{1 + bias} * mean(b, 1 + tanh(2 * (other.age + 0.3) - 2 * age))"
    runs = simulate(case(a=plain(0, death), b=plain(0, 0)), size, replicates, start=start)
    return _survivors(runs, np.exp(-(1 + np.tanh(2 * (trees + 0.3 - age[:, None]))).mean(axis=1)))
