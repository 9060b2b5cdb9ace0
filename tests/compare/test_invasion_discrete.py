"""Invasion measured from individuals in discrete time. Each false-alarm rate is below 1e-5."""

import json
import math
from dataclasses import replace

import pytest
from scipy import stats

import ibm
from ibm.compare.invasion import judge
from ibm.workflows.invasion import cohorts


def discrete(species, **keys):
    return ibm.Model.from_dict({"time": "discrete", "species": species} | keys)


def check(model, invader, **options):
    return ibm.check(model, against="invasion", invader=invader, **{"seed": 1, "replicates": 20} | options)


def test_few_founders_establish_as_a_branching_process_does():
    result = check(ibm.load("geometric").with_values(b=0.6), "N", replicates=300, until=20)
    lost = 0
    for _ in range(1000):
        lost = (0.5 + 0.5 * lost) * math.exp(0.6 * (lost - 1))
    chance = result.establishment
    assert (result.verdict, chance.founders, chance.unresolved) == ("agrees", 5, 0)
    assert result.measured == pytest.approx(math.log(1.1), abs=3e-4)
    assert stats.binomtest(chance.established, chance.trials, 1 - lost**5).pvalue > 1e-6
    assert stats.binomtest(chance.established, chance.trials, 1 - lost**4).pvalue < 0.05
    assert json.loads(json.dumps(result.to_dict()))["establishment"]["probability"] == chance.probability


def test_the_measure_has_no_bias_in_a_wild_environment():
    """With no survivors a step can change the invader ten thousandfold, and the rate is exactly m."""
    result = check(ibm.load("lottery").with_values(delta=1, m=-0.5, sigma=3, system_size=50), "weak")
    assert result.verdict == "agrees"
    assert result.measured - result.predicted == pytest.approx(0, abs=2e-4)
    assert result.unpaired == pytest.approx(-0.5, abs=0.07)
    assert result.plot().axes


def test_a_planted_bias_is_caught(monkeypatch):
    staged, other = cohorts._staged, ibm.load("lottery").with_values(m=-0.08).environments
    monkeypatch.setattr(cohorts, "_staged", lambda found: replace(staged(found), environments=other))
    assert check(ibm.load("lottery"), "weak", until=200).verdict == "differs"


def test_a_mutant_with_ages():
    fish = {
        "density": 1,
        "traits": {"x": {"start": 0.5}},
        "survival": "0.6 / (1 + fish / 5)",
        "fecundity": "3 * (age > 0) * exp(-x^2 - fish * mean(fish, exp(-(x - other.x)^2)))",
    }
    result = check(discrete({"fish": fish}, system_size=10**6), "fish", traits={"x": 0}, until=100)
    assert result.predicted > 0.1
    assert result.measured == pytest.approx(result.predicted, abs=5e-4)


def test_residents_that_are_too_few_to_persist():
    species = {"A": {"density": 1, "fecundity": "exp(1 - A)"}, "B": {"fecundity": "exp(0.5 - A)"}}
    assert check(discrete(species, system_size=10**5), "B").verdict == "agrees"
    small = check(discrete(species, system_size=2), "B")
    assert small.verdict == "differs"
    assert "A resident died out in 20 of 20" in small.summary()


@pytest.mark.parametrize(
    ("band", "replicates", "verdict"),
    [
        ((0.95, 1.05), 10, "agrees"),
        ((0.95, 1.05), 9, "undecided"),
        ((1.05, 1.15), 10, "undecided"),
        ((0.7, 0.85), 10, "differs"),
        ((-math.inf, math.inf), 10, "undecided"),
    ],
)
def test_verdicts(band, replicates, verdict):
    assert judge(1, band, 0.1, replicates)[0] == verdict
