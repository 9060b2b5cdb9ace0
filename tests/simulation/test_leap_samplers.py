"""The draws of a leap against their exact distributions. A random test's false-alarm rate is 1e-5."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from ibm._core.counts import LeapSamplers
from tests.reference.fit import Fit, has_distribution, has_quantiles

DRAWS = 100_000


def steps(mean):
    """Counts, and the normal score at which the quantile passes each, out to 14 standard deviations."""
    spread = np.sqrt(mean)
    counts = np.arange(max(0, int(mean - 16 * spread)), int(mean + 16 * spread) + 80)
    with mpmath.workdps(40):  # SciPy's probabilities lose too many digits at a large mean
        mode = int(mean)
        peak = float(mpmath.exp(mode * mpmath.log(mean) - mean - mpmath.loggamma(mode + 1)))
    ratios = mean / counts[1:].astype(np.longdouble)
    middle = mode - counts[0]
    lower, upper = np.cumprod(1 / ratios[:middle][::-1])[::-1], np.cumprod(ratios[middle:])
    probability = peak * np.concatenate([lower, [1], upper])
    assert abs(probability.sum() - 1) < 1e-13
    up_to, beyond = probability.cumsum()[:-1].astype(float), probability[::-1].cumsum()[-2::-1].astype(float)
    scores = np.where(up_to < 0.5, stats.norm.ppf(up_to), stats.norm.isf(beyond))
    return counts[:-1][abs(scores) < 14], scores[abs(scores) < 14]


@pytest.mark.parametrize("mean", [10, 10.5, 13, *np.geomspace(11, LeapSamplers.largest_mean, 30)])
def test_the_poisson_quantile_steps_just_where_it_should(mean):
    """An error in the series would show first on either side of a step."""
    counts, scores = steps(mean)
    every = 1 + len(counts) // 300
    for count, score in zip(counts[::every], scores[::every], strict=True):
        for gap in (1e-10, 1e-5 / np.sqrt(mean), 1e-2 / np.sqrt(mean)):
            assert LeapSamplers.quantile(mean, score - gap) == count
            assert LeapSamplers.quantile(mean, score + gap) == count + 1


def fits(draw, parameter, distribution):
    sample = np.empty(DRAWS, np.int64)
    draw(LeapSamplers(1), parameter, sample)
    values, places = np.unique(sample, return_inverse=True)
    below, up_to = distribution.cdf(values - 1), distribution.cdf(values)
    return Fit(has_quantiles("the draws", below[places], up_to[places]))


@pytest.mark.parametrize("mean", [0.01, 0.7, 4, 9.999, 10, 37.3, 1e4, LeapSamplers.largest_mean])
def test_poisson_draws(mean):
    assert fits(LeapSamplers.poisson, mean, stats.poisson(mean))
    assert not fits(LeapSamplers.poisson, mean + 0.1 * np.sqrt(mean), stats.poisson(mean))


@pytest.mark.parametrize("tosses", [1, 2, 7, 63, 64, 65, 128, 1000])
def test_coin_tosses(tosses):
    assert fits(LeapSamplers.heads, tosses, stats.binom(tosses, 0.5))
    assert not fits(LeapSamplers.heads, tosses + 1, stats.binom(tosses, 0.5))


def test_the_most_coin_tosses():
    sample, tosses = np.empty(300, np.int64), LeapSamplers.largest_mean
    LeapSamplers(1).heads(tosses, sample)
    assert Fit(has_distribution("heads", sample, stats.binom(tosses, 0.5)))
    assert not Fit(has_distribution("heads", sample, stats.binom(tosses, 0.5001)))


def test_nothing_comes_of_nothing():
    sample = np.ones(100, np.int64)
    for draw in (LeapSamplers.poisson, LeapSamplers.heads):
        draw(LeapSamplers(1), 0, sample)
        assert not sample.any()
