"""Poisson and binomial draws up to 2^53, against their closed forms, through one step of a discrete model.

Each test is a chi-square test with a false-alarm rate of 1e-6, so under 2e-5 in all.
"""

import numpy as np
import pytest
from scipy import stats

import ibm

DRAWS, MOST = 40_000, 2**53


def after_one_step(species, **document):
    model = ibm.Model.from_dict({"time": "discrete", "species": species} | document)
    table = ibm.simulate(model, until=1, replicates=DRAWS, seed=1, threads=1).table
    return table.query("time == 1 and species == 'a'")["count"].to_numpy()


def assert_follows(draws, mean, variance):
    """A small mean of so many trials is Poisson, and a large one normal, both to within 1e-5."""
    law = stats.poisson(mean) if mean < 1e6 else stats.norm(mean, np.sqrt(variance))
    edges = np.unique(np.floor(law.ppf([0.001, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999])))
    expected = np.diff([0, *law.cdf(edges + 0.5), 1]) * DRAWS
    found = np.bincount(edges.searchsorted(draws), minlength=len(expected))
    assert stats.chisquare(found, expected).pvalue > 1e-6


@pytest.mark.parametrize("mean", [5e9, 1e15, 4e15, 8.9e15])
def test_births(mean):
    draws = after_one_step({"a": {"count": 1000, "survival": 0, "fecundity": mean / 1000}})
    assert_follows(draws, mean, mean)


@pytest.mark.parametrize(
    ("count", "survival"),
    [(10**10, 0.5), (MOST, 0.5), (MOST, 0.3), (MOST, 100 / MOST), (MOST, 2.5 / MOST), (MOST, 1 - 100 / MOST)],
)
def test_survivors(count, survival):
    draws = after_one_step({"a": {"count": count, "survival": survival, "fecundity": 0}})
    rarer = min(survival, 1 - survival)
    assert_follows(draws if rarer == survival else count - draws, count * rarer, count * rarer * (1 - rarer))


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_rare_species_in_a_lottery(order):
    species = {
        "a": {"count": 1, "survival": 0, "fecundity": 2.5},
        "b": {"count": MOST - 1, "survival": 0, "fecundity": 1},
    }
    draws = after_one_step({name: species[name] for name in order}, recruitment="lottery", system_size=MOST)
    assert_follows(draws, 2.5, 2.5)
