"""The equations that the package derives from individuals' rates are the draft's own."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import ibm
from ibm.examples.trait_variation import predators_and_prey
from ibm.plots.style import THEORY_COLOUR, colour, new_figure, styled
from validation.studies.trait_variation import draft
from validation.studies.trait_variation.states import gaps, states


def match(study):
    until, large = 1 if study.quick else 100, draft.drawn(3, 4, seed=1)
    cases = {
        "1×1 stable": (draft.STABLE, ibm.load("trait-variation-stable")),
        "1×1 cycling": (draft.CYCLING, ibm.load("trait-variation-cycling")),
        "1×1 stable, T = 10": (draft.STABLE, ibm.load("trait-variation-stable").with_values(T=10)),
        "2×2": (draft.TWO_BY_TWO, ibm.load("trait-variation-2x2")),
        "3×4": (large, predators_and_prey(large.predators, large.prey, large.pairs)),
    }
    rows = []
    for name, (typed, model) in cases.items():
        derived = states(ibm.predict(model, "lande", until=until).table)
        density, mean = gaps(derived, typed.solve(np.linspace(0, until, 101)))
        rows.append({"case": name, "density_gap": density, "mean_gap": mean})
        study.claim(
            max(density, mean) < 1e-6, f"{name}: lande is the draft's path to 1e-6, up to t = {until}"
        )
    study.table("lande_against_the_draft", pd.DataFrame(rows))


def cycle(study):
    until, size = 1000, 10_000
    model, times = ibm.load("trait-variation-cycling"), np.linspace(0, until, until + 1)
    derived = states(ibm.predict(model, "lande", until=until, points=until + 1).table)
    found, expected = (_periods(times, each) for each in (derived, draft.CYCLING.solve(times)))
    study.claim(
        abs(found[-1] - expected[-1]) < 1e-3,
        f"the last cycle takes {found[-1]:.4f}, and {expected[-1]:.4f} in the draft's equations",
    )
    study.claim(abs(found[-1] - found[-2]) < 1e-3, "the cycle repeats itself")
    runs = ibm.simulate(
        model.with_values(system_size=size), until=until, points=until + 1, replicates=1, seed=1
    )
    (simulated,) = states(runs.table)
    study.note(
        f"One run of individuals at T = 0 and size {size:,} has periods {_periods(times, simulated).round()}."
    )
    study.figure("cycle", _draw_cycle(times, derived, simulated))


def _periods(times, path):
    """Between the times at which the prey's mean rises through its optimum, after a deep fall."""
    crossings = CubicSpline(times, path[:, 3]).solve(draft.CYCLING.prey["phi"].item(), extrapolate=False)
    deep = [
        end for start, end in pairwise([0, *crossings]) if path[int(start) : int(end) + 1, 3].min() < -0.5
    ]
    return np.diff(deep)


@styled
def _draw_cycle(times, derived, simulated):
    figure = new_figure(3.6)
    axes = figure.subplot_mosaic("AAC\nBBC")
    for k, name in enumerate(("predator", "prey")):
        for panel, column in (("A", k), ("B", k + 2)):
            axes[panel].plot(times, derived[:, column], color=colour(k), label=name)
    axes["A"].set(ylabel="density", title="Lande's equations")
    axes["A"].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    axes["B"].set(xlabel="time", ylabel="trait mean")
    axes["C"].plot(
        simulated[:, 3], simulated[:, 2], color=colour(2), linewidth=0.6, label="individuals, T = 0"
    )
    axes["C"].plot(derived[:, 3], derived[:, 2], color=THEORY_COLOUR, linewidth=1, label="lande")
    axes["C"].set(xlabel="prey's mean", ylabel="predator's mean")
    axes["C"].legend(loc="lower left", bbox_to_anchor=(0, 0.99))
    return figure
