"""The descendants of one founder, against the exact distribution of a branching process."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import optimize, stats

import ibm
from validation.studies.growth.models import BIRTH, DEATH, Z, exponential, geometric

UNTIL = 5
SIZES = np.arange(4096)  # larger ones have a chance under 1e-20
ESCAPED = 60  # individuals, whose lines all die out with a chance under 1e-23


def exponential_law(b, d):
    """The chance of each size, which is zero or else geometric, and the chance of ever dying out."""
    growth = np.exp((b - d) * UNTIL)
    extinct, ratio = np.array([d, b]) * (growth - 1) / (b * growth - d)
    return np.append(extinct, (1 - extinct) * (1 - ratio) * ratio ** SIZES[:-1]), d / b


def geometric_law(b, d):
    """Likewise, by iterating one step's generating function on the unit circle."""

    def step(s):
        return (d + (1 - d) * s) * np.exp(b * (s - 1))

    points = np.exp(2j * np.pi * SIZES / len(SIZES))
    for _ in range(UNTIL):
        points = step(points)
    chances = np.fft.fft(points).real / len(SIZES)
    return np.where(chances > 1e-15, chances, 0), optimize.brentq(lambda s: step(s) - s, 0, 0.99)


def expectations(chances, ever):
    """Each statistic's exact value, and its variance in a sample of one."""
    mean = chances @ SIZES
    variance, fourth = (chances @ (SIZES - mean) ** power for power in (2, 4))
    values = np.array([mean, variance, chances[0], ever])
    return values, np.array([variance, fourth - variance**2, *(values[2:] * (1 - values[2:]))])


def run(study):
    replicates = 20_000 if study.quick else 1_000_000
    figure, panels = pyplot.subplots(1, 2, figsize=(7.2, 3), layout="constrained", sharey=True)
    tables = []
    for make, law, axes in zip(
        (exponential, geometric), (exponential_law, geometric_law), panels, strict=True
    ):
        name, model = make.__name__, make(1)
        runs = ibm.simulate(model, until=UNTIL, points=2, replicates=replicates, seed=1)
        sizes = runs.table["count"][runs.table["time"] == UNTIL].to_numpy(int)
        fates = ibm.simulate(
            model, until=500, points=2, replicates=replicates, seed=2, max_individuals=ESCAPED
        )
        found = [
            sizes.mean(),
            sizes.var(ddof=1),
            np.mean(sizes == 0),
            np.mean(fates.outcomes["status"] == "extinct"),
        ]
        chances, ever = law(BIRTH, DEATH)
        exact, variances = expectations(chances, ever)
        errors = np.sqrt(variances / replicates)
        statistics = ["mean", "variance", f"extinct by {UNTIL}", "ever extinct"]
        tables.append(
            pd.DataFrame(
                {"model": name, "statistic": statistics, "exact": exact, "simulated": found, "error": errors}
            )
        )
        for statistic, value, target, error in zip(statistics, found, exact, errors, strict=True):
            study.claim(
                abs(value - target) < Z * error, f"{name}, {statistic}: {value:.6g}, exactly {target:.8g}"
            )
        p, planted = fit_of(sizes, chances), fit_of(sizes, law(1.03 * BIRTH, DEATH)[0])
        study.claim(
            planted < 1e-6 < p,
            f"{name}: the distribution fits (p = {p:.2g}), but not with 3% more births (p = {planted:.1g})",
        )
        shown = SIZES[: int(np.quantile(sizes, 0.999))]
        axes.semilogy(shown, np.bincount(sizes)[shown] / replicates, ".", ms=3, label="simulated")
        axes.semilogy(shown, chances[shown], color="black", lw=0.9, label="exact")
        axes.set(title=f"{name} growth", xlabel=f"individuals at time {UNTIL}, from one founder")
    panels[0].set_ylabel("probability")
    panels[0].legend(frameon=False)
    study.table("founders", pd.concat(tables))
    study.figure("founders", figure)


def fit_of(sizes, chances):
    """The p-value of a chi-squared test, over bins that each hold about a twentieth."""
    starts = np.unique([0, *np.searchsorted(np.cumsum(chances), np.arange(1, 20) / 20) + 1])
    counts = np.add.reduceat(np.bincount(sizes, minlength=len(SIZES)), starts)
    return stats.chisquare(counts, np.add.reduceat(chances, starts) / chances.sum() * len(sizes)).pvalue
