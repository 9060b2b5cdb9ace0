"""A map of where the tail association alone decides whether the weaker species can invade."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.patches import Patch
from scipy.optimize import brentq, newton

import ibm
from validation.studies.lottery import draft

_KINDS = ("left-tail", "symmetric")
_COLOURS = {"both": "#E6E6E6", "tail association only": "#0072B2", "symmetric noise only": "#D55E00"}


def boundary(kind, delta, sigma):
    """The m at which `invasion` gives 0. One seed reuses the draws, so the growth rate is smooth in m."""

    def rate(m):
        return ibm.invasion(
            draft.model(kind, delta, m, sigma), "weak", seed=1, standard_error=0.01
        ).growth_rate

    return newton(rate, -sigma / 3, x1=-sigma / 4, tol=3e-3)


def exact_boundary(kind, delta, sigma):
    return brentq(lambda m: draft.growth_rate(kind, delta, m, sigma), -2 * sigma, 0.1)


def run(study):
    deltas, sigmas = ((0.1, 0.5), (3,)) if study.quick else ((0.1, 0.25, 0.5), (0.25, 1, 1.5, 2, 3, 4, 5, 6))
    rows = [
        (
            delta,
            sigma,
            *(solve(kind, delta, sigma) for solve in (boundary, exact_boundary) for kind in _KINDS),
        )
        for delta in deltas
        for sigma in sigmas
    ]
    table = pd.DataFrame(
        rows, columns=["delta", "sigma", "tail", "symmetric", "exact_tail", "exact_symmetric"]
    )
    study.table("least_m_that_invades", table)
    gap = np.abs(table[["tail", "symmetric"]].to_numpy() - table.filter(like="exact").to_numpy()).max()
    study.claim(gap < 0.01, f"the boundaries of invasion match quadrature, to {gap:.1g} in m")
    lead = table[table["sigma"] == 3].set_index("delta").eval("symmetric - tail")
    study.claim(
        lead[0.1] > 0.05 and lead[0.5] < -0.05,
        f"at σ = 3, tail association widens coexistence by {lead[0.1]:.2f} in m for δ = 0.1, "
        f"and narrows it by {-lead[0.5]:.2f} for δ = 0.5",
    )
    study.figure("coexistence", _figure(table))


def _figure(table):
    groups = table.groupby("delta")
    figure, panels = pyplot.subplots(1, len(groups), figsize=(7.2, 3), sharey=True, layout="constrained")
    for axes, (delta, part) in zip(panels, groups, strict=True):
        sigma, tail, symmetric = part["sigma"], part["tail"], part["symmetric"]
        both = np.maximum(tail, symmetric)
        for colour, edges in zip(
            _COLOURS.values(), ((both, 0), (tail, both), (symmetric, both)), strict=True
        ):
            axes.fill_between(sigma, *edges, color=colour, linewidth=0)
        axes.plot(sigma, part[["exact_tail", "exact_symmetric"]], "k.", markersize=2)
        axes.set(title=f"δ = {delta}", xlabel="σ")
        axes.margins(0)
    panels[0].set_ylabel("m = μ₁ − μ₂")
    patches = [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]
    title = "The weaker species invades under (dots: quadrature)"
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False, title=title)
    return figure
