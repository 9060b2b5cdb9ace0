import numpy as np
import pytest
from scipy import stats

from ibm.compare import bands
from ibm.numerics.intervals import largest_share

TRIALS = 600
# With a true rate of 5%, a count outside these has a chance under 1e-4.
FEWEST_MISSES, MOST_MISSES = 8, int(stats.binom.isf(5e-5, TRIALS, 0.05))


def misses(draw, truth, tail=bands.pointwise_tail):
    generator = np.random.default_rng(1)
    total = 0
    for _ in range(TRIALS):
        sample = draw(generator)
        band = bands.band(sample, tail([sample], 0.05))
        total += ((band.low > truth) | (band.high < truth)).any()
    return total


def walks(generator):
    return generator.standard_normal((40, 30)).cumsum(axis=1)


def test_the_band_holds_for_all_times_at_once_and_is_not_wasteful():
    assert FEWEST_MISSES <= misses(walks, 0) <= MOST_MISSES


def test_pointwise_intervals_would_be_caught():
    assert misses(walks, 0, tail=lambda sample, risk: risk / 2) > MOST_MISSES


def test_the_band_holds_for_ten_replicates_and_independent_points():
    assert misses(lambda generator: generator.standard_normal((10, 50)), 0) <= MOST_MISSES


def test_the_band_holds_for_skewed_samples():
    def mostly_zero(generator):
        return generator.exponential(4, (100, 5)) * (generator.random((100, 5)) < 0.25)

    assert misses(mostly_zero, 1) <= MOST_MISSES


def test_one_symmetric_point_gets_students_interval():
    sample = np.arange(12.0)[:, None]
    band = bands.band(sample, bands.pointwise_tail([sample], 0.05))
    expected = stats.t.interval(0.95, 11, sample.mean(), stats.sem(sample[:, 0]))
    assert (band.low[0], band.high[0]) == pytest.approx(expected)


def test_copies_of_one_point_cost_no_more_than_one():
    sample = np.repeat(np.random.default_rng(1).standard_normal((50, 1)), 100, axis=1)
    assert bands.pointwise_tail([sample], 0.05) == pytest.approx(0.025, rel=0.3)


def test_an_event_that_no_replicate_met_gets_wilsons_limit():
    band = bands.band(np.zeros((20, 1)), 0.025, jump=1.0)
    assert band.high[0] == pytest.approx(stats.binomtest(0, 20).proportion_ci(method="wilson").high)


def test_missing_values_are_left_out():
    band = bands.band(np.array([[1, np.nan, 2], [3, np.nan, np.nan]]), 0.025)
    np.testing.assert_array_equal(band.mean, [2, np.nan, 2])
    assert np.isinf(band.high).tolist() == [False, True, True]


def test_largest_share_is_clopper_and_pearsons():
    expected = [stats.binomtest(seen, 30).proportion_ci().high for seen in (0, 4, 30)]
    assert largest_share(np.array([0.0, 4, 30]), 30, 0.025) == pytest.approx(expected)
