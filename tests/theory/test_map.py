"""The mean-field map, against recursions that are typed in or solved in closed form."""

import numpy as np
import pytest

import ibm
from ibm.model.weather import WeatherStream


def discrete(species, **keys):
    return ibm.Model.from_dict({"time": "discrete", "species": species} | keys)


def test_geometric_growth_has_one_path():
    table = ibm.predict(ibm.load("geometric"), points=5).table
    assert list(table) == ["time", "species", "density"]
    assert table["density"].tolist() == pytest.approx([100 * 1.75**t for t in (0, 5, 10, 15, 20)], rel=1e-13)


def test_lottery_meets_each_replicates_weather():
    model = ibm.load("lottery")
    prediction = ibm.predict(model, until=300, seed=4, replicates=[9, 2])
    assert prediction.to_dict()["seed"] == 4
    for replicate in (9, 2):
        expected = [0.5]
        for weak, strong in np.exp(WeatherStream(model, 4, replicate).take(300)):
            share = expected[-1]
            expected.append(0.8 * share + 0.2 * weak * share / (weak * share + strong * (1 - share)))
        found = prediction.table.query(f"replicate == {replicate} and species == 'weak'")["density"]
        assert found.tolist() == pytest.approx(expected, rel=1e-9)


def test_without_offspring_sites_stay_empty():
    model = discrete(
        {"N": {"count": 8, "survival": 0.5, "fecundity": "t > 1"}}, recruitment="lottery", system_size=8
    )
    assert ibm.predict(model, until=3).table["density"].tolist() == [1, 0.5, 0.25, 1]


@pytest.mark.parametrize("traits", [{}, {"x": {"start_sd": 1}}], ids=["alike", "on a grid"])
@pytest.mark.parametrize(
    ("formula", "fecundity"),
    [("2 * (age >= 2)", lambda age: 2 * (age >= 2)), ("age / 3", lambda age: age / 3)],
)
def test_ages_follow_a_leslie_matrix(traits, formula, fecundity):
    model = discrete({"N": {"count": 1, "survival": 0.7, "fecundity": formula, "traits": traits}})
    leslie = np.diag(np.full(40, 0.7), -1)
    leslie[0] = fecundity(np.arange(41))
    expected = [np.linalg.matrix_power(leslie, t)[:, 0].sum() for t in range(41)]
    assert ibm.predict(model, until=40).table["density"].tolist() == pytest.approx(expected, rel=1e-6)


def test_sums_over_ages_and_fixed_traits():
    adults = {
        "count": 2,
        "survival": 1,
        "fecundity": 1,
        "traits": {"x": {"start": 3}},
        "quantities": {"q": "x * age"},
    }
    model = discrete(
        {"A": adults, "B": {"count": 1, "survival": 1, "fecundity": "mean(A, other.q * (age < 1))"}}
    )
    table = ibm.predict(model, until=3).table.set_index("species")
    assert table.loc["B", "density"].tolist() == [1, 1, 1, 1]  # its founder is young only while all of A are
    assert table.loc["A", "x_mean"].tolist() == [3] * 4
    model = discrete({"A": adults, "B": {"count": 1, "fecundity": "1 + sum(A, other.q + 0 * age)"}})
    assert ibm.predict(model, until=3).table["density"].tolist()[1::2] == [1, 1, 7, 7 * 19]


@pytest.mark.parametrize("kind", ["clonal", "weighted", "uniform"])
def test_gaussian_selection_keeps_a_trait_normal(kind):
    clonal = {"start": 1, "start_sd": 0.2**0.5, "mutation_probability": 1, "mutation_sd": 0.1}
    species = {"count": 1, "fecundity": "2 * exp(-(x - b)^2 / 2)"}
    sexual = {"traits": {"x": {"start": 1, "genetic_variance": 0.2}}, "mating": kind}
    species |= {"traits": {"x": clonal}} if kind == "clonal" else sexual
    model = discrete({"N": species}, environment=[{"names": ["b"], "sd": 0.5}])
    prediction = ibm.predict(model, until=8, seed=1, replicates=2)
    expected = [(1, 1, 0.2)]
    for (optimum,) in WeatherStream(model, 1, 1).take(8):
        density, mean, variance = expected[-1]
        density *= 2 * np.exp(-((mean - optimum) ** 2) / (2 + 2 * variance)) / np.sqrt(1 + variance)
        parent = np.array([mean + variance * optimum, variance]) / (1 + variance)
        both = parent + (parent if kind == "weighted" else [mean, variance])
        expected.append(
            (density, *(np.add(parent, [0, 0.01]) if kind == "clonal" else both / [2, 4] + [0, 0.1]))
        )
    found = prediction.table.query("replicate == 1")[["density", "x_mean", "x_var"]].to_numpy()
    assert found == pytest.approx(np.array(expected), rel=1e-3, abs=1e-4)
    mean_density = prediction.table.groupby("time")["density"].mean().to_numpy()
    assert prediction.distributions["N.x"].density.sum(1) == pytest.approx(mean_density)


@pytest.mark.parametrize("traits", [{}, {"x": {"start_sd": 1}}], ids=["alike", "on a grid"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"survival": "0.5 + t / 4"}, r"N.survival: at t = 3.*1.25.*between 0 and 1"),
        ({"survival": 1, "fecundity": "1 - t"}, r"N.fecundity: at t = 2.*-1"),
        ({"fecundity": "1e100"}, "without bound"),
    ],
)
def test_values_out_of_range_are_errors(traits, keys, message):
    with pytest.raises(ibm.SimulationError, match=message):
        ibm.predict(discrete({"N": {"count": 1, "traits": traits} | keys}), until=9)


@pytest.mark.parametrize("traits", [{}, {"x": {"start_sd": 1}}], ids=["alike", "on a grid"])
def test_only_the_ratios_of_huge_fecundities_count_in_a_lottery(traits):
    species = {
        name: {"count": 4, "fecundity": each, "traits": traits}
        for name, each in {"A": 1e150, "B": 3e150}.items()
    }
    table = ibm.predict(discrete(species, recruitment="lottery", system_size=8), until=1).table
    assert table["density"].tolist()[2:] == pytest.approx([0.25, 0.75])
