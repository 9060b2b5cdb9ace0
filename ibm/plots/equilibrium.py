"""An equilibrium: its densities, and its eigenvalues against the edge of stability."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ibm.plots.style import colour, literal, new_figure, styled
from ibm.theory.equilibria import Equilibrium

_MOST_SPECIES = 30
_MOST_EIGENVALUES = 30
_STABLE_SHADE = "#EAF2F8"


@styled
def plot_equilibrium(equilibrium: Equilibrium) -> Figure:
    figure = new_figure(max(3.0, 0.16 * min(len(equilibrium.model.species), _MOST_SPECIES) + 1))
    left, right = figure.subplots(1, 2)
    _densities(left, equilibrium)
    _eigenvalues(right, equilibrium)
    name, verdict = equilibrium.model.name or "The model", "stable" if equilibrium.stable else "not stable"
    figure.suptitle(literal(f"{name}: the {equilibrium.theory} equilibrium is {verdict}"), x=0.01, ha="left")
    return figure


def _densities(axes: Axes, equilibrium: Equilibrium) -> None:
    state, species = equilibrium.state, list(equilibrium.model.species.values())[:_MOST_SPECIES]
    labels = [
        "\n".join(
            [
                each.name,
                *(f"{key} = {round(state[f'{each.name}.{key}'], 12):.3g}" for key in each.trait_names[:2]),
            ]
        )
        for each in species
    ]
    covariance, rows = equilibrium.covariance, range(len(species))
    sds = None if covariance is None else np.sqrt(np.diag(covariance).clip(0))[: len(species)]
    densities = [state[each.name] for each in species]
    axes.barh(rows, densities, 0.6, xerr=sds, color=[colour(row) for row in rows], capsize=3)
    axes.set_yticks(rows, labels)
    axes.set(xlabel="density", ylim=(max(len(species), 2) - 0.4, -0.6 - (len(species) == 1)))
    axes.set_title("Densities" if sds is None else "Densities ± standard deviation")


def _eigenvalues(axes: Axes, equilibrium: Equilibrium) -> None:
    values, discrete = equilibrium.eigenvalues[:_MOST_EIGENVALUES], equilibrium.model.discrete
    if discrete:
        axes.add_patch(Circle((0, 0), 1, facecolor=_STABLE_SHADE, edgecolor="0.4", linewidth=0.8))
        reach = 1.15 * max(1, np.abs(values).max())
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    else:
        size = np.abs(values).max() or 1
        width, height = (max(np.abs(part).max(), 0.05 * size) for part in (values.real, values.imag))
        axes.axvspan(-2 * width, 0, color=_STABLE_SHADE, linewidth=0)
        axes.axvline(0, color="0.4", linewidth=0.8)
        ends = min(values.real.min(), 0) - 0.3 * width, max(values.real.max(), 0) + 0.3 * width
        axes.set(xlim=ends, ylim=(-1.25 * height, 1.25 * height))
    axes.axhline(0, color="0.8", linewidth=0.6, zorder=1)
    axes.plot(values.real, values.imag, "o", color="0.1", markersize=4)
    leading = "Leading eigenvalues" if len(equilibrium.eigenvalues) > len(values) else "Eigenvalues"
    axes.set(xlabel="real part", ylabel="imaginary part", title=f"{leading} (shaded: stable)")
