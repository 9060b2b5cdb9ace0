import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibm
from ibm.census import statistics
from ibm.census.census import CountSeries

TIMES = np.array([0, 1, 2, 4, 5, 8, 9, 10, 14, 15.0])


def fit(times, counts):
    return ibm.fit_growth(pd.DataFrame({"time": times, "count": counts}))


def test_exact_growth():
    result = fit(TIMES, 100 * 1.1**TIMES)
    assert (result.r, result.geometric_rate, result.finite_rate) == pytest.approx((math.log(1.1), 0.1, 1.1))
    assert result.doubling_time == pytest.approx(7.27254090)
    assert result.rates["finite_rate"].to_numpy() == pytest.approx(1.1)
    assert result.intervals["r"] == pytest.approx((result.r, result.r))
    assert result.constant
    assert not result.warnings


def test_decline_and_standstill():
    falling, still = fit([0, 3], [80, 10]), fit([0, 1, 2, 3], [7, 7, 7, 7])
    assert (falling.doubling_time, falling.halving_time) == (math.inf, pytest.approx(1))
    assert falling.constant is None
    assert np.isnan(falling.intervals["r"]).all()
    assert (still.r, still.doubling_time, still.constant) == (0, math.inf, True)
    for result in (falling, still):
        json.dumps(result.to_dict(), allow_nan=False)
        assert len(result.plot().axes) == 2


def test_with_even_gaps_the_interval_is_students():
    counts = np.array([100, 130, 150, 210, 220, 300])
    expected = stats.ttest_1samp(np.diff(np.log(counts)), 0).confidence_interval()
    result = fit(range(6), counts)
    assert result.intervals["r"] == pytest.approx(expected)
    assert result.intervals["doubling_time"] == pytest.approx(math.log(2) / np.array(expected[::-1]))


def random_walks(count):
    gaps = np.diff(TIMES)
    steps = np.random.default_rng(1).normal(0.1 * gaps, 0.05 * np.sqrt(gaps), (count, len(gaps)))
    return [CountSeries(TIMES, 1e4 * np.exp(np.cumsum([0, *each])), "", "", "", ()) for each in steps]


def test_interval_covers_and_warning_keeps_its_level_with_uneven_gaps():
    """Each check has a false-alarm rate of 5e-5, and an interval that is a fifth too narrow is caught."""
    walks = random_walks(4000)
    low, high = stats.binom.interval(1 - 5e-5, len(walks), 0.05)
    errors = np.array([abs(statistics.overall_rate(each) - 0.1) / statistics.margin(each) for each in walks])
    assert low <= np.sum(errors > 1) <= high < np.sum(errors > 0.8)
    assert low / 2 <= sum(bool(statistics.departures(each)) for each in walks) <= high


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (1000 / (1 + 9 * np.exp(-0.4 * np.arange(20))), "falls with time"),
        (1000 * np.exp(0.002 * np.arange(20) ** 2), "rises with time"),
        (np.array([*(1000 * 1.02 ** np.arange(19)), 900]), "shifts"),
        (1000 * np.exp(np.sin(np.arange(20) * np.pi * 8 / 19)), "times what a constant rate gives"),
    ],
)
def test_growth_that_is_not_constant_is_called_so(counts, cause):
    result = fit(range(20), counts.round())
    assert result.constant is False
    assert "Growth is not constant" in result.summary()
    assert cause in result.warnings[0]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("counts", [(50, 400), (400, 50), (2e8, 1.5e9), (0.25, 0.75)])
def test_written_model_joins_the_first_count_to_the_last(counts, discrete, tmp_path):
    fit([1990, 2000], counts).write_model(tmp_path / "fitted.toml", discrete=discrete)
    model = ibm.load(tmp_path / "fitted.toml")
    for each in (model, model.with_values(turnover=0.3)):
        densities = ibm.predict(each).table["density"].to_numpy()
        assert densities[[0, -1]] == pytest.approx(counts, rel=1e-5)
