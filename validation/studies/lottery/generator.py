"""Section 2: the three kinds of noise. Left and right tails give one growth rate, so the draws are tested."""

import numpy as np
from matplotlib import pyplot
from scipy import stats

import ibm
from validation.studies.lottery.draft import KINDS, RHO, model


def draws(kind, count):
    """Read off the map of two species that each multiply by exp(b) in one step."""
    document = model(kind).to_dict() | {"recruitment": "all", "system_size": 1}
    document["species"] = {f"N{i}": {"count": 1, "fecundity": f"exp(b{i})"} for i in (1, 2)}
    table = ibm.predict(ibm.Model.from_dict(document), until=500, replicates=count // 500, seed=1).table
    return np.diff(np.log(table["density"].to_numpy().reshape(-1, 501, 2)), axis=1).reshape(-1, 2).T


def run(study):
    """The claims' false-alarm rate is below 2e-5 in all."""
    figure, panels = pyplot.subplots(1, 3, figsize=(7.2, 2.6), sharex=True, sharey=True, layout="constrained")
    for axes, kind in zip(panels, KINDS, strict=True):
        a, b = draws(kind, 50_000 if study.quick else 1_000_000)
        worst = min(stats.kstest(each, "norm").pvalue for each in (a, b))
        study.claim(worst > 1e-6, f"{kind}: both margins are normal (Kolmogorov–Smirnov p ≥ {worst:.2f})")
        product, error = np.mean(a * b), stats.sem(a * b)
        study.claim(
            abs(product - RHO) < 5 * error,
            f"{kind}: the correlation is {product:.4f} ± {error:.4f}, against ½ + 1/π = {RHO:.4f}",
        )
        low, high = (np.corrcoef(a[tail], b[tail])[0, 1] for tail in ((a < 0) & (b < 0), (a > 0) & (b > 0)))
        limit = 12 / np.sqrt(len(a))
        wanted = {"left-tail": 1, "right-tail": -1, "symmetric": 0}[kind]
        study.claim(
            abs(low - high - wanted) < limit,
            f"{kind}: the correlation is {low:.3f} in the lower quadrant, and {high:.3f} in the upper",
        )
        axes.plot(a[:2000], b[:2000], ".", markersize=1.5, color="#0072B2")
        axes.set(title=kind, xlabel="$b_1$", aspect="equal")
    panels[0].set_ylabel("$b_2$")
    study.figure("noise", figure)
