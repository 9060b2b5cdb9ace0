"""The coexistence equilibrium is stable exactly when N* < K and C + E > D."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import ibm
from ibm.plots.style import THEORY_COLOUR, colour, new_figure, styled
from validation.studies.trait_variation import draft


def equilibrium(study):
    cases = {"cycling": draft.CYCLING} | ({} if study.quick else {"stable": draft.STABLE})
    for name, typed in cases.items():
        found = ibm.equilibrium(ibm.load(f"trait-variation-{name}"), "lande")
        state, _, roots = typed.coexistence()
        study.note(found.summary())
        gap = max(
            np.abs(list(found.state.values()) - state).max(),
            np.abs(found.eigenvalues[:, None] - roots).min(axis=0).max(),
        )
        study.claim(gap < 1e-8, f"{name}: the equilibrium and its eigenvalues are the draft's, to {gap:.0e}")
    if not study.quick:
        scan = ibm.scan(ibm.load("trait-variation-cycling"), "K", np.linspace(0.3, 1.5, 13), theory="lande")
        study.note(scan.summary())
        study.figure("scan", scan.plot())
        (lost,) = scan.points.query("kind == 'extinction'")["value"]
        study.claim(abs(lost - draft.CYCLING.coexistence()[0][1]) < 1e-7, "the predator is lost at K = N*")


def condition(study):
    heritable = [0.07, 0.1] if study.quick else np.linspace(0.02, 0.35, 12)
    settings = [(1.5, 0.1)] if study.quick else product([1, 1.5, 2.5], [0.05, 0.1, 0.2])
    rows, hopfs, complete = [], [], True
    for gamma, predator_genetic in settings:
        setting = {"gamma": gamma, "predator_genetic": predator_genetic}
        model = ibm.load("trait-variation-cycling").with_values(**setting)
        scan = ibm.scan(model, "prey_genetic", heritable, theory="lande")
        for value, found in scan.table.groupby("value"):
            rows.append(setting | {"prey_genetic": value} | _compared(found, _typed(value, **setting)))
        ends = [_margin(each, **setting) for each in (heritable[0], heritable[-1])]
        complete &= list(scan.points["kind"]) == ["hopf"] * int(ends[0] * ends[1] < 0)
        for value in scan.points["value"]:
            expected = brentq(_margin, heritable[0], heritable[-1], (gamma, predator_genetic), xtol=1e-14)
            hopfs.append(setting | {"found": value, "expected": expected})
    grid, hopfs = pd.DataFrame(rows), pd.DataFrame(hopfs)
    study.table("stability_grid", grid)
    study.table("hopf_points", hopfs)
    study.claim(
        grid["gap"].max() < 1e-7,
        f"at {len(grid)} settings the equilibrium and its leading growth rate are the draft's, "
        f"to {grid['gap'].max():.0e}",
    )
    study.claim(
        grid["stable"].nunique() == 2 and (grid["stable"] == (grid["margin"] > 0)).all(),
        f"it is stable at exactly the {grid['stable'].sum()} of them with C + E > D",
    )
    error = (hopfs["found"] - hopfs["expected"]).abs().max()
    study.claim(complete and error < 1e-7, f"all {len(hopfs)} Hopf points lie at C + E = D, to {error:.0e}")
    study.claim(
        (grid["stable"] & ~grid["discriminants"]).any(),
        f"the draft's conditions on the discriminants hold at only "
        f"{(grid['stable'] & grid['discriminants']).sum()} of the stable settings",
    )
    study.figure("stability", _draw(grid, hopfs))


def _typed(prey_genetic, gamma, predator_genetic):
    typed = draft.CYCLING.replace("predators", genetic=predator_genetic)
    return typed.replace("prey", gamma=gamma, genetic=prey_genetic)


def _margin(prey_genetic, gamma, predator_genetic):
    C, D, E = _typed(prey_genetic, gamma, predator_genetic).coexistence()[1]
    return C + E - D


def _compared(found, typed):
    state, (C, D, E), roots = typed.coexistence()
    predator, prey = found.to_dict("records")
    ours = [predator["density"], prey["density"], predator["m_mean"], prey["n_mean"], prey["growth_rate"]]
    gap = np.abs(ours - np.append(state, roots.real.max())).max()
    # Both discriminants are positive exactly when all four roots are real.
    return {
        "stable": prey["stable"],
        "margin": C + E - D,
        "discriminants": np.isreal(roots).all(),
        "gap": gap,
    }


@styled
def _draw(grid, hopfs):
    figure = new_figure(2.9)
    panels = figure.subplots(1, grid["gamma"].nunique(), sharey=True, squeeze=False)[0]
    xs, ys = np.linspace(0.01, 0.36, 30), np.linspace(0.02, 0.23, 30)
    for axes, (gamma, rows) in zip(panels, grid.groupby("gamma"), strict=True):
        margins = [[_margin(x, gamma, y) for x in xs] for y in ys]
        axes.contour(xs, ys, margins, [0], colors=THEORY_COLOUR, linewidths=1)
        axes.plot([], [], color=THEORY_COLOUR, linewidth=1, label="C + E = D")
        for stable, label, face in ((True, "stable", colour(0)), (False, "unstable", "white")):
            chosen = rows[rows["stable"] == stable]
            axes.plot(
                "prey_genetic", "predator_genetic", "o", data=chosen, ms=4, c=colour(0), mfc=face, label=label
            )
        found = hopfs[hopfs["gamma"] == gamma]
        axes.plot(
            "found", "predator_genetic", "D", data=found, ms=4, c=colour(1), label="Hopf point of the scan"
        )
        axes.set(title=f"γ = {gamma}", xlabel="prey's genetic variance")
    panels[0].set_ylabel("predator's genetic variance")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
