"""A lottery for 100,000 sites, with and without a trait in the fecundity, beside NumPy that draws parents."""

import time

import numpy as np
import pytest

import ibm

SITES, STEPS, DELTA, SIGMA, MUTATION_SD = 100_000, 200, 0.25, 1.5, 0.05


def lottery(mutation_probability=None, sites=SITES):
    """Without a mutation probability there is no trait. With one, every individual starts different."""
    document = ibm.load("lottery").with_values(delta=DELTA, sigma=SIGMA, system_size=sites).to_dict()
    if mutation_probability is not None:
        for species, weather in zip(document["species"].values(), ("b1", "b2"), strict=True):
            trait = {
                "start_sd": 0.3,
                "mutation_probability": mutation_probability,
                "mutation_sd": MUTATION_SD,
            }
            species |= {"traits": {"x": trait}, "fecundity": f"exp({weather} - x^2)"}
    return ibm.Model.from_dict(document)


def numpy_lottery(mutation_probability):
    """One array of sites, whose dead are overwritten in place. It records nothing."""
    random = np.random.default_rng(1)
    species, x = np.arange(SITES) % 2, random.normal(0, 0.3, SITES)
    for _ in range(STEPS):
        first, second = random.standard_normal(2)
        weather = SIGMA * np.array([first, first if first < 0 else abs(second)]) - [0.1, 0]
        fecundity = np.exp(weather[species] - x * x)
        dead = np.flatnonzero(random.random(SITES) < DELTA)
        parents = random.choice(SITES, len(dead), p=fecundity / fecundity.sum())
        species[dead], x[dead] = species[parents], x[parents]
        mutants = dead[random.random(len(dead)) < mutation_probability]
        x[mutants] += random.normal(0, MUTATION_SD, len(mutants))
    return x


def simulate(model):
    return ibm.simulate(model, until=STEPS, points=11, replicates=1, seed=1, threads=1)


@pytest.mark.parametrize("mutation_probability", [0.01, 1])
def test_with_a_trait(benchmark, report, mutation_probability):
    model, ratios = lottery(mutation_probability), []

    def race():
        start = time.process_time()
        assert numpy_lottery(mutation_probability).var() > 0
        middle = time.process_time()
        assert simulate(model).events == pytest.approx(2 * DELTA * SITES * STEPS, rel=0.01)
        ratios.append((middle - start) / (time.process_time() - middle))

    benchmark.pedantic(race, rounds=3, warmup_rounds=1)
    name = f"lottery over NumPy, mutation probability {mutation_probability}"
    report(name, sorted(ratios[-3:])[1], "times as fast", 10, at_least=True)


@pytest.mark.parametrize("sites", [10**3, 10**5, 10**7, 10**12])
def test_without_traits(benchmark, sites):
    benchmark.group = "lottery without traits, 100,000 steps"
    model = lottery(sites=sites).with_values(m=0)
    run = {"until": 100_000, "points": 11, "replicates": 1, "seed": 1, "threads": 1, "max_individuals": sites}
    runs = benchmark.pedantic(ibm.simulate, (model,), run, rounds=5)
    assert runs.events == pytest.approx(2 * DELTA * sites * 100_000, rel=0.01)
