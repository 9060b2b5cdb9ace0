"""The stable share of each of the paper's twelve graphs."""

import numpy as np
import pandas as pd
from matplotlib import pyplot

import ibm

# By rows: row i, column j is the effect of j on i.
GRAPHS = {
    "2a": "-- --",
    "2b": "-+ +-",
    "3a": "--- --- ++0",
    "3b": "-+- +-- ++0",
    "4": "---0 ---0 ++0- 00+0",
    "5a": "--- --0 +00",
    "5b": "--0 --- 0--",
    "5c": "--00 ---- 0--0 0+0-",
    "5d": "--0- ---- 0--0 ++0-",
    "5e": "--0- ---0 0--0 +00-",
    "5f": "--0 +0- 0+0",
    "5g": "--- +0- ++-",
}
INFERRED = ("5b", "5c", "5d", "5e", "5f", "5g")
# The text gives these in percent, and the next as a number of points from another graph's share.
PRINTED = {"2a": 50, "2b": 50, "3a": 48, "3b": 51, "4": 47, "5b": 21, "5c": 41, "5f": 100}
RELATIVE = {"5d": ("5b", 3), "5e": ("5c", -10), "5g": ("5f", -20)}
UNMATCHED = ["5g"]


def random_matrices(name, count):
    signs = np.array([["-0+".index(mark) - 1 for mark in row] for row in GRAPHS[name].split()])
    return signs * np.random.default_rng(0).random((count, *signs.shape))


def is_stable(matrices):
    return np.linalg.eigvals(matrices).real.max(axis=-1) < 0


def run(study):
    samples, direct = (20_000, 5000) if study.quick else (1_000_000, 200_000)
    results = {name: ibm.loops(signs.split(), samples, seed=1) for name, signs in GRAPHS.items()}
    shares = {name: 100 * result.stable_share for name, result in results.items()}
    rows = []
    for name, share in shares.items():
        if name in PRINTED:
            paper, gap = str(PRINTED[name]), share - PRINTED[name]
        elif name in RELATIVE:  # the paper rounds both shares, so their difference is twice as coarse
            other, step = RELATIVE[name]
            paper, gap = f"{other} {step:+}", (share - shares[other] - step) / 1.5
        else:
            paper, gap = "above 2a and 3a", 0 if share > max(shares["2a"], shares["3a"]) else np.inf
        rows.append(
            {
                "figure": name,
                "signs": GRAPHS[name],
                "inferred": name in INFERRED,
                "stable": share,
                "margin": 50 * np.ptp(results[name].interval),
                "by_eigenvalues": 100 * is_stable(random_matrices(name, direct)).mean(),
                "paper": paper,
                "matches": abs(gap) < 1.1,
            }
        )
    table = pd.DataFrame(rows)
    study.table("graphs", table.round(2))
    study.note(
        f"Our copy of the paper has no figures, so graphs {', '.join(INFERRED)} are inferred from its words. "
        "That they match is weaker evidence than for the rest. In 5c, 5d, 5e and 5g the top predator damps "
        "itself, though the paper's methods say that predators do not."
    )
    for name in ("5c", "5d", "5e", "5g"):
        undamped = ibm.loops(f"{GRAPHS[name][:-1]}0".split(), direct, seed=1)
        study.note(f"Without that self-damping, {name} is stable in {undamped.stable_share:.0%}.")
    # Five standard errors, twelve times: under 1e-5 false alarms.
    errors = np.sqrt(table["stable"] * (100 - table["stable"]) * (1 / samples + 1 / direct))
    study.claim(
        bool((abs(table["stable"] - table["by_eigenvalues"]) <= 5 * errors).all()),
        "all twelve shares agree with the eigenvalues of matrices drawn here",
    )
    if not study.quick:  # a point's difference needs the full number of samples
        study.claim(
            table["figure"][~table["matches"]].tolist() == UNMATCHED,
            f"eleven match the paper. 5g does NOT: it is {shares['5f'] - shares['5g']:.1f} "
            "points below 5f, and the paper has 20",
        )
    link_diagrams(study, results)

    figure, panels = pyplot.subplots(3, 4, figsize=(7.2, 6.6), layout="constrained")
    for axes, row in zip(panels.flat, table.itertuples(), strict=True):
        results[row.figure].plot_graph(axes)
        title = f"{row.figure}{' (inferred)' * row.inferred}: {row.stable:.1f}%\npaper: {row.paper}"
        axes.set_title(title + ", no match" * (not row.matches), size=9)
    study.figure("graphs", figure)


def link_diagrams(study, results):
    for name in ("2a", "2b", "3a", "3b", "4"):
        shares = results[name].by_link.groupby("link")["stable_share"]
        change = 100 * shares.apply(lambda each: each.iloc[10:].mean() - each.iloc[:10].mean())
        damping, mutual = change[["[AA]", "[BB]"]], change[["[AB]", "[BA]"]]
        predation = change.drop([*damping.index, *mutual.index]).abs()
        study.claim(
            bool(damping.min() > 20 and mutual.max() < -20 and (predation < 10).all()),
            f"{name}: from weak to strong, self-damping adds {damping.mean():.0f} points, and the links "
            f"between A and B take {-mutual.mean():.0f}"
            + (f"; predation links move it at most {predation.max():.1f}" if len(predation) else ""),
        )
        if not study.quick:
            study.figure(f"graph_{name}", results[name].plot())
