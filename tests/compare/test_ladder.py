"""Each case lies many standard errors from the next verdict, so its false-alarm rate is under 1e-4."""

import numpy as np
import pytest

import ibm
from ibm.compare.distributions import peaks

# Selection without births: a normal trait stays normal, and its variance falls as 1 / (1 + 2t).
SELECTION = """
[species.n]
count = 20_000
traits.x = { start = 1, start_sd = 1 }
death = "x^2"
"""
# Disruptive selection parts the trait in two.
DISRUPTION = """
system_size = 5000
[species.n]
density = 1
traits.x = { start = 0, start_sd = 0.5 }
birth = 1
death = "n + 2 * exp(-4 * x^2) + 0.3 * x^2"
"""


@pytest.fixture(scope="module")
def ladder():
    return ibm.check(ibm.loads(SELECTION), "all", until=1, points=11, replicates=30, seed=1)


def test_the_ladder_shows_where_agreement_ends_and_why(ladder):
    rungs = ladder.rungs.set_index("theory")
    assert rungs["verdict"].tolist() == ["agrees", "agrees", "differs", "does not apply"]
    assert (ladder.verdict, ladder.against) == ("agrees", "mean-field")
    assert "Agreement ends after moments." in ladder.summary()
    assert "variance of n.x fell by 6" in rungs.loc["lande", "why"]  # two thirds
    assert "split" not in ladder.summary().lower()


def test_every_rung_meets_one_ensemble_and_is_judged_on_its_own_claims(ladder):
    tables = {name: check.table for name, check in ladder.checks.items()}
    assert set(tables["moments"]["quantity"]) == {"density", "x_mean", "x_var"}
    assert set(tables["lande"]["quantity"]) == {"density", "x_mean"}
    assert tables["lande"]["mean"].to_numpy() == pytest.approx(tables["moments"]["mean"][:22])
    alone = ibm.check(ibm.loads(SELECTION), "lande", until=1, points=11, replicates=30, seed=1)
    assert alone.table.equals(tables["lande"])


def test_scales_are_as_defined(ladder):
    # The mean moves by two thirds, which is less than the founders' standard deviation.
    assert ladder.quantities["scale"].to_numpy() == pytest.approx([20_000, 1, 1], rel=2e-3)


def test_the_figure_has_every_theory_and_the_distribution(ladder):
    figure = ladder.plot()
    titles = " ".join(axes.get_title("left") for axes in figure.axes)
    assert all(part in titles for part in ("density of n", "variance of n.x", "individuals", "each theory"))
    assert [label.get_text() for label in figure.axes[-1].get_yticklabels()] == list(ladder.checks)


def test_a_split_distribution_is_named():
    result = ibm.check(ibm.loads(DISRUPTION), "moments", until=15, points=16, replicates=20, seed=1)
    assert result.verdict == "differs"
    assert any("Split distribution: n.x" in reason for reason in result.reasons)
    result.plot()


def test_replicates_in_different_places_have_not_split():
    edges = np.linspace(-3, 3, 301)
    centres = (edges[1:] + edges[:-1]) / 2
    pooled = np.exp(-((np.abs(centres) - 1) ** 2) / 0.02)
    assert peaks(edges, pooled, within=1.01) == pytest.approx([-1, 1], abs=0.02)
    assert peaks(edges, pooled, within=0.01) == []
    assert len(peaks(edges, np.exp(-(centres**2)), within=0.5)) == 1
