"""Models with something narrower than a first grid's cells, each with its answer by other means."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize
from scipy.stats import norm

import ibm
from tests.theory.mean_field.models import mutating, several, single

NORMAL = {"start": 0, "start_sd": 1}
DISCRETE = {"time": "discrete"}


@dataclass(frozen=True)
class Case:
    """`right` gives the density of N at the end."""

    model: ibm.Model
    until: float
    right: Callable[[], float]

    def predicted(self):
        return ibm.predict(self.model, until=self.until, points=3)

    def found(self, prediction):
        """The density, and its stated error."""
        row = prediction.table.index[prediction.table["species"] == "N"][-1]
        return prediction.table["density"][row], prediction.error["density"][row]


def bell(argument, width):
    """Of area 1."""
    return f"exp(-(({argument}) / {width})^2 / 2) / ({width} * sqrt(2 * pi))"


def over_normal(function, *points):
    return integrate.quad(lambda x: norm.pdf(x) * function(x), -9, 9, points=points or None, limit=300)[0]


def between(low, high):
    return norm.cdf(high) - norm.cdf(low)


def spread(trait="x", **keys):
    return {"density": 1, "traits": {trait: NORMAL}, **keys}


def in_steps(**species):
    return several(top=DISCRETE, **species)


def euler_lotka(births, hazard, crowding, *points):
    """The density at which one offspring replaces its parent. `hazard` is cumulative."""

    def offspring(n):
        each = lambda age: births(age) * np.exp(-hazard(age) - crowding * n * age)  # noqa: E731
        return integrate.quad(each, 0, 200, points=points, limit=300)[0]

    return optimize.brentq(lambda n: offspring(n) - 1, 0.05, 50)


def niche_with_mutation(width, sd, chance, until):
    """Only those within the niche breed, so its own cells make a closed system."""
    edges = 0.4 + width * np.linspace(0, 1, 401)
    moves = np.diff(norm.cdf(edges[:, None], (edges[1:] + edges[:-1]) / 2, sd), axis=0)
    rates, modes = np.linalg.eigh(chance * moves + (1 - chance) * np.eye(400))
    return 1 + modes.sum(0) @ (np.expm1(rates * until) / rates * (np.diff(norm.cdf(edges)) @ modes))


def two_steps_through_a_niche():
    """Those in the niche breed and die. Of their young, a share lands in it again."""
    again = lambda x: norm.cdf(0.31, x, 0.2) - norm.cdf(0.3, x, 0.2)  # noqa: E731
    return 200**2 * integrate.quad(lambda x: norm.pdf(x) * again(x), 0.3, 0.31)[0]


def eaten(risk):
    """Prey N, whose risk from predators that never change depends on its trait."""
    return lambda: over_normal(lambda x: np.exp(-risk(x)))


KILL = {"actor": "P", "partner": "N", "remove": ["partner"]}
CASES = {
    # Along one trait
    "a niche": Case(
        single(**spread(birth="where(-0.71 < x < -0.708, 2, 0)")),
        5,
        lambda: 1 + np.expm1(10) * between(-0.71, -0.708),
    ),
    "a smooth niche": Case(
        single(**spread(birth="3 * exp(-((x - 1.234) / 0.001)^2)")),
        4,
        lambda: (
            1
            + over_normal(lambda x: np.expm1(12 * np.exp(-(((x - 1.234) / 0.001) ** 2))), 1.228, 1.234, 1.24)
        ),
    ),
    "a tent": Case(
        single(**spread(birth="max(0, 2 - 1000 * abs(x - 0.2))")),
        5,
        lambda: 1 + over_normal(lambda x: np.expm1(5 * max(0, 2 - 1000 * abs(x - 0.2))), 0.198, 0.2, 0.202),
    ),
    "a niche with long tails": Case(
        single(**spread(birth="2 / (1 + ((x - 0.77) / 0.001)^2)")),
        5,
        lambda: over_normal(
            lambda x: np.exp(10 / (1 + ((x - 0.77) / 0.001) ** 2)), 0.7, 0.768, 0.77, 0.772, 0.8
        ),
    ),
    "a niche between two slopes": Case(
        single(**spread(birth="tanh(2e4 * (x - 0.3)) - tanh(2e4 * (x - 0.304))")),
        4,
        lambda: over_normal(
            lambda x: np.exp(4 * np.tanh(2e4 * (x - 0.3)) - 4 * np.tanh(2e4 * (x - 0.304))),
            0.299,
            0.301,
            0.303,
            0.305,
        ),
    ),
    "a refuge": Case(
        single(**spread(death="where(abs(x - 2) < 0.001, 0, 5)")),
        3,
        lambda: np.exp(-15) - np.expm1(-15) * between(1.999, 2.001),
    ),
    "a niche in a quantity": Case(
        single(**spread(quantities={"q": "exp(x)"}, birth="2 < q < 2.004")),
        9,
        lambda: 1 + np.expm1(9) * between(np.log(2), np.log(2.004)),
    ),
    "a niche in a probability": Case(
        single(
            **spread(),
            events=[
                {
                    "actor": "N",
                    "rate": 1,
                    "add": [
                        {"species": "N", "parent": "actor", "count": 3, "probability": "0.1 < x < 0.103"}
                    ],
                }
            ],
        ),
        3,
        lambda: 1 + np.expm1(9) * between(0.1, 0.103),
    ),
    "a niche within a sum": Case(
        several(P=spread(), N={"density": 1, "death": "300 * sum(P, 0.6 < other.x < 0.605)"}),
        2,
        lambda: np.exp(-600 * between(0.6, 0.605)),
    ),
    "a niche that mutants leave": Case(
        single(traits={"x": mutating(0.02, 0.5, start_sd=1)}, birth="0.4 < x < 0.44"),
        5,
        lambda: niche_with_mutation(0.04, 0.02, 0.5, 5),
    ),
    "a niche that mutants leap over": Case(
        single(traits={"x": mutating(0.3, 0.1, start_sd=1)}, birth="0.4 < x < 0.403"),
        9,
        lambda: niche_with_mutation(0.003, 0.3, 0.1, 9),
    ),
    "a niche of a sexual trait": Case(
        single(
            traits={"z": {"genetic_variance": 0.6, "environmental_variance": 0.4}},
            death="where(1 < z < 1.01, 0, 3)",
        ),
        3,
        lambda: np.exp(-9) - np.expm1(-9) * between(1, 1.01),
    ),
    "a niche in two traits": Case(
        single(traits={"x": NORMAL, "y": NORMAL}, birth="(0.2 < x < 0.22) * (-1 < y < -0.97)"),
        10,
        lambda: 1 + np.expm1(10) * between(0.2, 0.22) * between(-1, -0.97),
    ),
    "a slanting ridge": Case(
        single(traits={"x": NORMAL, "y": NORMAL}, death="where(0.5 < x + y < 0.9, 1, 0)"),
        1,
        lambda: 1 + np.expm1(-1) * between(0.5 / 2**0.5, 0.9 / 2**0.5),
    ),
    "narrow founders astride a threshold": Case(
        single(traits={"x": mutating(0.5, start=1e-5, start_sd=1e-5)}, death="2 * (x < 0)"),
        1,
        lambda: 1 + np.expm1(-2) * norm.cdf(-1),
    ),
    "equal founders in a niche": Case(
        single(traits={"x": mutating(1, 0.5, start=0.1)}, birth="abs(x - 0.1) < 1e-7"),
        2,
        lambda: 2 * np.e - 1,
    ),
    "a niche in discrete time": Case(
        in_steps(N=spread(survival=1, fecundity="0.33 < x < 0.331")),
        12,
        lambda: 1 + 4095 * between(0.33, 0.331),
    ),
    "a niche with mutation in discrete time": Case(
        in_steps(
            N={
                "density": 1,
                "traits": {"x": mutating(0.2, start_sd=1)},
                "fecundity": "200 * (0.3 < x < 0.31)",
            }
        ),
        2,
        two_steps_through_a_niche,
    ),
    # Between individuals
    "a window of prey": Case(
        several(P=spread("y"), N=spread(death="20 * sum(P, 0.5 < other.y - x < 0.6)")),
        1,
        eaten(lambda x: 20 * between(x + 0.5, x + 0.6)),
    ),
    "a narrow kernel": Case(
        several(P=spread("y"), N=spread(death=f"sum(P, {bell('x - other.y - 0.41', 1e-4)})")),
        2,
        eaten(lambda x: 2 * norm.pdf(x - 0.41)),
    ),
    "a narrow kernel of partners": Case(
        several(P=spread("y"), N=spread(), events=[KILL | {"rate": bell("y - 2 * partner.x", 0.003)}]),
        2,
        eaten(lambda x: 2 * norm.pdf(2 * x)),
    ),
    "a one-sided kernel": Case(
        several(
            P=spread("y"), N=spread(death="sum(P, where(other.y > x, 200 * exp(200 * (x - other.y)), 0))")
        ),
        2,
        eaten(lambda x: 400 * np.exp(200 * x + 2e4 + norm.logsf(x + 200))),
    ),
    "a narrow kernel and narrow predators": Case(
        several(
            P={"density": 1, "traits": {"y": {"start": 0.37, "start_sd": 0.004}}},
            N=spread(death=f"sum(P, {bell('x - other.y', 0.003)})"),
        ),
        1,
        lambda: 1 + over_normal(lambda x: np.expm1(-norm.pdf(x, 0.37, 0.005)), 0.33, 0.37, 0.41),
    ),
    "a narrow kernel and equal predators": Case(
        several(
            P={"density": 1, "traits": {"y": {"start": 0.37}}},
            N=spread(death=f"sum(P, {bell('x - other.y', 0.005)})"),
        ),
        1,
        lambda: 1 + over_normal(lambda x: np.expm1(-norm.pdf(x, 0.37, 0.005)), 0.33, 0.37, 0.41),
    ),
    "competition among neighbours": Case(
        single(**spread(death=f"sum(N, {bell('x - other.x', 1e-4)})")),
        4,
        lambda: over_normal(lambda x: 1 / (1 + 4 * norm.pdf(x))),
    ),
    "a hierarchy": Case(single(**spread(death="sum(N, other.x > x)")), 3, lambda: 1 / 2.5),
    "a window of prey in discrete time": Case(
        in_steps(P=spread("y", survival=1), N=spread(survival="exp(-30 * sum(P, 0 < other.y - x < 0.02))")),
        4,
        eaten(lambda x: 120 * between(x, x + 0.02)),
    ),
    # Along age
    "infant deaths": Case(
        single(birth=1, death="40 * exp(-age / 0.02) + N"),
        60,
        lambda: euler_lotka(lambda _: 1, lambda age: -0.8 * np.expm1(-age / 0.02), 1, 0.02, 0.2, 5),
    ),
    "a deadly first day": Case(
        single(birth=2, death="100 * (age < 0.01) + N"),
        30,
        lambda: euler_lotka(lambda _: 2, lambda age: 100 * min(age, 0.01), 1, 0.01, 5),
    ),
    "a brief age of breeding": Case(
        single(birth="where(1.27 < age < 1.271, 700, 0)"), 6, lambda: (1 - 0.7**5) / 0.3
    ),
    "a brief age of risk": Case(single(death=bell("age - 3.21", 1e-5)), 20, lambda: np.exp(-1)),
    "breeding just before death": Case(
        single(birth="where(1.4 < age < 1.405, 300, 0)", death="where(1.41 < age < 1.415, 400, 0)"),
        2,
        lambda: 1.5 + np.exp(-2),
    ),
    "an age of risk that depends on a trait": Case(
        single(traits={"x": {"start": 2, "start_sd": 0.2}}, death=bell("age - x", 1e-3)),
        4,
        lambda: np.exp(-1),
    ),
    "a brief age within a sum": Case(
        several(P={"density": 1}, N={"density": 1, "death": "500 * sum(P, 2.345 < other.age < 2.347)"}),
        8,
        lambda: np.exp(-1),
    ),
    "a brief age that changes with density": Case(
        several(P={"density": 1.3}, N={"density": 1, "death": bell("age - P", 1e-3)}), 4, lambda: np.exp(-1)
    ),
    "ages and a niche in discrete time": Case(
        in_steps(
            N=spread(survival="age < 3", fecundity="(age > 1.5) * (age < 2.5) * 50 * (0.5 < x < 0.502)")
        ),
        6,
        lambda: (50 + 2500) * between(0.5, 0.502),
    ),
    # In time
    "a breeding season": Case(
        single(**spread(birth="where(sin(2 * pi * t) > 0.9999, 100, 0)")),
        4,
        lambda: np.exp(400 * np.arccos(0.9999) / np.pi),
    ),
    "a season for one age": Case(
        single(death="where(7.3 < t < 7.301, 1000, 0) * (age > 5)"), 20, lambda: np.exp(-1)
    ),
    "a season in a niche": Case(
        single(**spread(birth="(3.3 < t < 3.31) * (0.5 < x < 0.502) * 900")),
        20,
        lambda: 1 + np.expm1(9) * between(0.5, 0.502),
    ),
    "a pulse timed by a trait": Case(
        single(traits={"x": {"start": 31.7, "start_sd": 0.02}}, death=bell("t - x", 0.01)),
        100,
        lambda: np.exp(-1),
    ),
    "a pulse timed by a wide trait": Case(
        single(traits={"x": {"start": 10, "start_sd": 1}}, death="where(0 < t - x < 0.01, 100, 0)"),
        20,
        lambda: np.exp(-1),
    ),
    "a pulse timed by equal founders": Case(
        single(traits={"x": mutating(0.1, start=17.77)}, death=bell("t - x", 0.002)), 100, lambda: np.exp(-1)
    ),
    "a pulse timed by a density": Case(
        several(P={"density": 1, "birth": 0.1}, N=spread(death=f"0.1 * P * {bell('P - 2', 1e-4)}")),
        20,
        lambda: np.exp(-1),
    ),
    "a niche that a density places": Case(
        several(P={"density": 0.6}, N=spread(birth="0 < x - P < 0.02")),
        2,
        lambda: 1 + np.expm1(2) * between(0.6, 0.62),
    ),
    "a niche that moves in discrete time": Case(
        in_steps(N=spread(survival=1, fecundity="100 * (0 < x - 0.3 * t < 0.004)")),
        4,
        lambda: 1 + 100 * sum(between(0.3 * t, 0.3 * t + 0.004) for t in range(4)),
    ),
}


def drawn(seed):
    """One of eight kinds, with its feature's place, width and strength drawn at random."""
    random = np.random.default_rng([seed, 1838])
    place, width, strength = random.uniform(-1, 1), 10 ** random.uniform(-4, 0), random.uniform(0.5, 3)
    window, within, age = f"({place} < x < {place + width})", between(place, place + width), 1.3 + place
    kernel = f"{strength / width} * sum(P, {place} < other.y - x < {place + width})"

    def risk(x):
        return strength / width * between(x + place, x + place + width)

    def bred(x):
        return np.expm1(2 * strength * np.exp(-(((x - place) / width) ** 2)))

    def survived(t):
        """Founders pass through the risk, and immigrants do if they came early enough."""
        left = lambda a: np.exp(-strength * np.clip((a - age) / width, 0, 1))  # noqa: E731
        return left(t) + integrate.quad(left, 0, t, points=np.minimum([age, age + width], t))[0]

    inflow = [{"rate": 1, "add": [{"species": "N"}]}]
    kinds = [
        lambda: Case(
            single(**spread(birth=f"{strength} * {window}")), 3, lambda: 1 + np.expm1(3 * strength) * within
        ),
        lambda: Case(
            single(**spread(birth=f"{strength} * exp(-((x - {place}) / {width})^2)")),
            2,
            lambda: 1 + over_normal(bred, *(place + width * np.array([-6, 0, 6]))),
        ),
        lambda: Case(several(P=spread("y"), N=spread(death=kernel)), 1, eaten(risk)),
        lambda: Case(
            in_steps(P=spread("y", survival=1), N=spread(survival=f"exp(-{kernel})")),
            2,
            eaten(lambda x: 2 * risk(x)),
        ),
        lambda: Case(
            single(death=f"{strength / width} * ({age} < age < {age + width})", events=inflow),
            3,
            lambda: survived(3),
        ),
        lambda: Case(
            in_steps(N=spread(survival=1, fecundity=f"{strength} * {window}")),
            6,
            lambda: 1 + ((1 + strength) ** 6 - 1) * within,
        ),
        lambda: Case(
            single(
                traits={"x": {"genetic_variance": 0.5, "environmental_variance": 0.5}},
                death=f"{strength} * (1 - {window})",
            ),
            2,
            lambda: np.exp(-2 * strength) - np.expm1(-2 * strength) * within,
        ),
        lambda: Case(
            in_steps(N=spread(survival=f"1 - 0.9 * ({place} < x - 1.1 * t < {place + width})")),
            2,
            lambda: 1 - 0.9 * (within + between(place + 1.1, place + 1.1 + width)),
        ),
    ]
    return kinds[seed % len(kinds)]()
