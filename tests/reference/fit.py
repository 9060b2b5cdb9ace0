"""Statistical tests of a table of runs against an oracle.

Each gives p-values by name. `Fit` holds them to one false-alarm rate by Bonferroni's bound.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

FALSE_ALARM = (
    1e-5  # of one Fit, if its sample means are normal; skewed ones may take it up to ten times higher
)
_RARE = 100  # counts are pooled until this many are expected


@dataclass
class Fit:
    p_values: dict[str, float]

    @property
    def p_value(self):
        """For all the tests together. A NaN among them makes it NaN, which fails."""
        return float(np.minimum(1, np.min(list(self.p_values.values())) * len(self.p_values)))

    def __bool__(self):
        return self.p_value > FALSE_ALARM

    def __repr__(self):
        worst = sorted(self.p_values, key=self.p_values.get)[:5]
        return f"p = {self.p_value:.2g}; " + "; ".join(f"{name}: {self.p_values[name]:.2g}" for name in worst)


def column(table, species, name="count"):
    """(replicate, time)"""
    rows = table[table.species == species]
    return rows[name].to_numpy(dtype=float).reshape(rows.replicate.nunique(), -1)


def has_mean(sample, mean, variance=None):
    """The p-value for a sample's mean, by its known variance or else by Student's t."""
    error = abs(np.mean(sample) - mean)
    if error <= 1e-9 * (1 + abs(mean)):
        return 1.0
    spread = np.var(sample, ddof=1) if variance is None else variance
    if spread <= 0:
        return 0.0
    return 2 * stats.t.sf(error / np.sqrt(spread / len(sample)), len(sample) - 1)


def has_law(counts, probability):
    """Pearson's p-value for a sample of whole numbers."""
    counts = np.asarray(counts, dtype=int)
    if counts.min() < 0 or counts.max() >= len(probability) or not probability[counts].all():
        return 0.0
    edges, pooled = [0], 0.0
    for count, expected in enumerate(probability * len(counts)):
        if (pooled := pooled + expected) >= max(_RARE, len(counts) / 30):
            edges, pooled = [*edges, count + 1], 0.0
    if len(edges) < 3:
        return 1.0
    observed = np.add.reduceat(np.bincount(counts, minlength=len(probability)), edges[:-1])
    expected = np.add.reduceat(probability, edges[:-1])
    return stats.chisquare(observed, expected / expected.sum() * len(counts)).pvalue


def has_quantiles(label, below, up_to, seed=0):
    """The mean, variance, shape and tails of a sample, given P(X < x) and P(X ≤ x) for each value.

    A point drawn between those two is uniform, so these p-values are exact for any distribution.
    """
    shares = below + np.random.default_rng(seed).random(len(below)) * (up_to - below)
    scores, n = stats.norm.ppf(np.clip(shares, 0, 1)), len(shares)
    squares = stats.chi2.cdf(scores @ scores, n), stats.chi2.sf(scores @ scores, n)
    tail = min(0.01, 10 / n)
    found = {
        "mean": 2 * stats.norm.sf(abs(scores.sum()) / np.sqrt(n)),
        "variance": 2 * min(squares),
        "shape": stats.kstest(shares, "uniform", method="asymp").pvalue,
        "lower tail": stats.binomtest(int((shares < tail).sum()), n, tail).pvalue,
        "upper tail": stats.binomtest(int((shares > 1 - tail).sum()), n, tail).pvalue,
    }
    return {f"{name} of {label}": p for name, p in found.items()}


def has_distribution(label, sample, distribution):
    """Of whole numbers, against one of SciPy's."""
    return has_quantiles(label, distribution.cdf(sample - 1), distribution.cdf(sample))


def has_probabilities(label, sample, probability):
    """Of whole numbers, against the probability of each from 0 up."""
    cumulative, sample = np.cumsum([0, *probability]) / np.sum(probability), np.asarray(sample, dtype=int)
    return has_quantiles(
        label, cumulative.take(sample, mode="clip"), cumulative.take(sample + 1, mode="clip")
    )


def against_law(table, law):
    """Each count's distribution and mean, and the covariance of each pair, at each time."""
    found, counts = {}, {name: column(table, name) for name in law.species}
    for time, probability in enumerate(law.probability):
        centred = law.states - probability @ law.states
        for k, name in enumerate(law.species):
            sample, marginal = counts[name][:, time], law.marginal(name)[time]
            found[f"law of {name} [{time}]"] = has_law(sample, marginal)
            if (1 - marginal.max()) * len(sample) > _RARE:
                variance = probability @ centred[:, k] ** 2
                found[f"mean of {name} [{time}]"] = has_mean(sample, law.mean(name)[time], variance)
        for (i, one), (j, other) in combinations(enumerate(law.species), 2):
            if f"mean of {one} [{time}]" in found and f"mean of {other} [{time}]" in found:
                sample = np.prod(
                    [counts[each][:, time] - law.mean(each)[time] for each in (one, other)], axis=0
                )
                exact = centred[:, i] * centred[:, j]
                mean = probability @ exact
                found[f"{one} × {other} [{time}]"] = has_mean(sample, mean, probability @ (exact - mean) ** 2)
    return Fit(found)


def against_sample(model, table, reference):
    """The means of counts and of the traits' moments in two ensembles, at each time."""
    found, theirs = {}, _features(model, reference)
    for name, ours in _features(model, table).items():
        for time in range(ours.shape[1]):
            found[f"{name} [{time}]"] = _same_mean(ours[:, time], theirs[name][:, time])
    return Fit(found)


def _same_mean(one, other):
    """Both have one distribution if all is well, so their variance is pooled, and rare extremes are tamed."""
    both = np.concatenate([one, other])
    both = np.clip(both, *np.quantile(both, [0.02, 0.98]))
    if both.std() <= 1e-9 * np.abs(both).max():
        return 1.0
    difference = both[: len(one)].mean() - both[len(one) :].mean()
    return 2 * stats.norm.sf(abs(difference) / (both.std() * np.sqrt(1 / len(one) + 1 / len(other))))


def _features(model, table):
    found = {}
    for name, species in model.species.items():
        found[name] = count = column(table, name)
        found[f"spread of {name}"] = np.abs(count - species.count)
        means = {}
        for trait in species.traits:
            mean, variance = (column(table, name, f"{trait.name}_{each}") for each in ("mean", "var"))
            means[trait.name] = shift = np.where(count > 0, mean - trait.start, 0)
            found[f"mean of {name}.{trait.name}"] = shift
            found[f"drift of {name}.{trait.name}"] = np.abs(shift)
            found[f"variance of {name}.{trait.name}"] = np.where(count > 1, variance, 0)
        for one, other in combinations(means, 2):
            found[f"{name}.{one} × {other}"] = means[one] * means[other]
    return found
