import json

import numpy as np
import pytest
from scipy import stats

import ibm
from ibm.qualitative.graph import graph_of_matrix
from ibm.qualitative.sampling import batches


def chain(size):
    signs = np.eye(size, k=-1) - np.eye(size, k=1)
    signs[0, 0] = -1
    return signs


def test_two_competitors_against_the_closed_form():
    """Stable if ad > bc, so given a with chance ∫ ax(1 − ln ax) dx. False alarms: 1e-4 over all 21 checks."""
    result = ibm.loops(["--", "--"], seed=1)
    bins = result.by_link[result.by_link["link"] == "[AA]"]
    edges = np.linspace(1e-12, 1, 21)
    exact = 20 * np.diff(edges**2 / 2 - edges**2 * np.log(edges) / 4)
    shares, trials = np.array([result.stable_share, *bins["stable_share"]]), [100_000, *bins["samples"]]

    def fits(expected):
        low, high = stats.binom.interval(1 - 1e-4 / 21, trials, expected)
        return np.all((low <= shares * trials) & (shares * trials <= high))

    assert fits([0.5, *exact])
    assert not fits([0.515, *exact])
    assert not fits([0.5, *np.roll(exact, 1)])
    wilson = stats.binomtest(round(result.stable_share * 100_000), 100_000).proportion_ci(method="wilson")
    assert result.interval == pytest.approx(wilson)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 6, 9])
def test_every_sample_is_judged_as_its_eigenvalues_say(size):
    signs = np.random.default_rng(size).choice([-1, 0, 1], (size, size), p=[1 / size, 1 - 2 / size, 1 / size])
    np.fill_diagonal(signs, -1)
    signs[0, 1] = signs[1, 0] = -1
    matrices = np.concatenate(list(batches(graph_of_matrix(signs), 2000, 7)))
    stable = np.linalg.eigvals(matrices).real.max(axis=1) < 0
    result = ibm.loops(signs, 2000, 7)
    assert 0 < result.stable_share == stable.mean() < 1
    assert result.notes == () or result.notes[0].startswith("Left out")
    feedbacks = -np.array([np.poly(each)[1:] for each in matrices])
    assert result.conditions["fails"][:size].to_numpy() == pytest.approx((feedbacks >= 0).mean(axis=0))
    rising = (np.linalg.inv(-matrices[stable]) > 1e-13).mean(axis=0).T.ravel()
    assert result.responses["positive_share"].to_numpy() == pytest.approx(rising, abs=0.01)


@pytest.mark.parametrize(
    "signs",
    [
        ["0"],
        ["0-", "+0"],
        ["---", "+00", "+00"],  # two predators on one prey
        ["-00", "00-", "0+0"],  # an undamped pair, apart from the rest
        ["--00000", "+-00000", "00-0000", "000-000", "0000-00", "+00000-", "00000+0"],
    ],
)
def test_neutral_graphs_are_never_stable_by_rounding(signs):
    result = ibm.loops(signs, 2000, 1)
    assert result.stable_share == 0
    assert "never stable" in result.summary()
    with pytest.raises(ibm.ModelError, match="none of"):
        result.sample(stable=True)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_long_food_chain_is_always_stable_though_rounding_hides_it():
    matrices = next(batches(graph_of_matrix(chain(30)), 200, 1))
    assert (np.linalg.eigvals(matrices).real.max(axis=1) >= -1e-15).any()
    assert ibm.loops(chain(30), 200, 1).stable_share == 1


def test_samples_that_rounding_cannot_decide_widen_the_interval():
    signs = chain(24)
    signs[0, 2], signs[2, 0] = -1, 1
    result = ibm.loops(signs, 300, 1)
    assert "within rounding" in result.summary()
    assert result.interval[1] - result.stable_share > 2 * (result.stable_share - result.interval[0])


def test_a_drawn_seed_repeats_the_result():
    first = ibm.loops(["--", "--"], 500)
    assert ibm.loops(["--", "--"], 500, first.seed).to_dict() == first.to_dict()
