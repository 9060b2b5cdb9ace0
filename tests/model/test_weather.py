"""Environments. Each random assertion has a false-alarm rate below 1e-5."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import ibm
from ibm.model.weather import WeatherStream, require_weather

DRAWS = 200_000


def model_with(*environments, **parameters):
    return ibm.Model.from_dict(
        {
            "time": "discrete",
            "parameters": parameters,
            "environment": list(environments),
            "species": {"N": {"count": 1}},
        }
    )


def draws(environment, steps=DRAWS, seed=1, replicate=0):
    return WeatherStream(model_with(environment), seed, replicate).take(steps)


@pytest.mark.parametrize("distribution", ["normal", "left-tail", "right-tail"])
def test_margins_are_normal(distribution):
    values = draws({"names": ["a", "b"], "distribution": distribution, "mean": [1, -2], "sd": [3, 0.5]})
    for column, mean, sd in zip(values.T, (1, -2), (3, 0.5), strict=True):
        assert stats.kstest(column, stats.norm(mean, sd).cdf, method="asymp").pvalue > 1e-6
        assert stats.kstest(column, stats.norm(mean + 0.03 * sd, sd).cdf, method="asymp").pvalue < 1e-6


@pytest.mark.parametrize(("distribution", "sign"), [("left-tail", -1), ("right-tail", 1)])
def test_one_tail_is_tied_and_the_other_independent(distribution, sign):
    a, b = draws({"names": ["a", "b"], "distribution": distribution}).T
    tied = sign * a > 0
    assert np.array_equal(a[tied], b[tied])
    assert abs(np.corrcoef(a[~tied], b[~tied])[0, 1]) < 5 / math.sqrt(DRAWS / 2)
    assert abs(np.mean(a * b) - (0.5 + 1 / math.pi)) < 5 * stats.sem(a * b)


def test_correlation_matrix():
    matrix = [[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]
    values = draws({"names": ["a", "b", "c"], "correlation": matrix})
    assert np.cov(values.T) == pytest.approx(np.array(matrix), abs=5 * math.sqrt(2 / DRAWS))


@pytest.mark.parametrize("correlation", [1, -1])
def test_perfect_correlation_is_exact(correlation):
    a, b = draws({"names": ["a", "b"], "correlation": correlation}, 100).T
    assert np.array_equal(a, correlation * b)


def test_weather_does_not_depend_on_the_steps_taken_at_a_time():
    model = model_with(
        {"names": ["a", "b", "c"], "correlation": 0.3},
        {"names": ["d", "e"], "distribution": "right-tail"},
        {"names": ["f"], "series": [1, 2, 3], "order": "random"},
        {"names": ["g"], "series": [1, 2, 3], "order": "repeat"},
    )
    stream = WeatherStream(model, 5, 2)
    pieces = np.vstack([stream.take(steps) for steps in (1, 7, 0, 92)])
    assert np.array_equal(pieces, WeatherStream(model, 5, 2).take(100))
    assert pieces[:5, -1].tolist() == [1, 2, 3, 1, 2]


def test_replicates_have_their_own_weather_unless_it_is_shared():
    own, shared = {"names": ["a"]}, {"names": ["a"], "shared": True}
    assert not np.array_equal(draws(own, 5), draws(own, 5, replicate=1))
    assert np.array_equal(draws(shared, 5), draws(shared, 5, replicate=1))
    assert not np.array_equal(draws(shared, 5), draws(shared, 5, seed=2))


def test_parameter_values_meet_the_same_weather():
    model = model_with({"names": ["a"], "sd": "s"}, s=1)
    calm, wild = (WeatherStream(model.with_values(s=s), 1, 0).take(9) for s in (1, 4))
    assert np.array_equal(4 * calm, wild)


def test_random_order_draws_whole_rows_equally():
    values = draws({"names": ["a", "b"], "series": np.array([[0, 0], [1, 10], [2, 20]]), "order": "random"})
    assert np.array_equal(10 * values[:, 0], values[:, 1])
    assert stats.chisquare(np.bincount(values[:, 0].astype(int))).pvalue > 1e-6


def test_a_run_may_not_outlast_its_series():
    model = model_with({"names": ["a"], "series": [1, 2, 3]})
    require_weather(model, 3)
    with pytest.raises(ibm.ModelError, match=r'has 3 steps, and the run needs 4.*"repeat"'):
        require_weather(model, 4)


def load_with_file(folder, text, keys=""):
    (folder / "rain.csv").write_text(text, encoding="utf-8")
    (folder / "model.toml").write_text(
        f'time = "discrete"\n[[environment]]\nnames = ["rain"]\nseries = "rain.csv"\n{keys}\n[species.N]\n'
    )
    return ibm.load(folder / "model.toml")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,rain\n1990,1.5\n1991,2\n", ""),
        ("Station 4\n\nyear;Rain (mm)\n1990;1,5\n1991;2\n", 'columns = ["Rain (mm)"]'),
        ("1.5\n2\n", ""),
    ],
)
def test_a_model_carries_its_file(tmp_path, text, keys):
    model = load_with_file(tmp_path, text, keys)
    (tmp_path / "rain.csv").unlink()
    copies = ibm.Model.from_dict(model.to_dict()), pickle.loads(pickle.dumps(model)), model.with_values()
    for copy in (model, *copies):
        assert WeatherStream(copy, 0, 0).take(2).tolist() == [[1.5], [2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,rian\n1990,1\n1991,2\n", "no column 'rain'.*columns = "),
        ("year,rain\n1990,1\n1991,\n1992,3\n", "line 3.*missing"),
        ("year;rain\n1990;1,250\n1991;2,500\n", 'decimal = "point" or "comma"'),
    ],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(ibm.ModelError, match=rf"environment\[0\].series: .*{message}"):
        load_with_file(tmp_path, text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"series": []}, "an entry for each step"),
        ({"series": [[1, 2, 3], [4, 5, 6]]}, "3 values for 2 names"),
        ({"series": [[1, math.nan]]}, "finite numbers"),
        ({"series": [[1, True]]}, "should be a number"),
        ({"series": "nowhere.csv"}, "nowhere.csv"),
        ({"series": [[1, 2]], "sd": 2}, "as it stands"),
        ({"series": [[1, 2]], "distribution": "normal"}, "Keep one"),
        ({"series": [[1, 2]], "columns": ["a", "b"]}, "none is named"),
        ({"order": "repeat"}, "series is missing"),
        ({"distribution": "left-tail", "correlation": 0.5}, "fixes the correlation"),
        ({"sereis": [1]}, "Did you mean 'series'"),
    ],
)
def test_bad_environments(keys, message):
    with pytest.raises(ibm.ModelError, match=message):
        model_with({"names": ["a", "b"]} | keys)
