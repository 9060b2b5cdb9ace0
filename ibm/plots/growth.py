"""A census beside its fitted growth, and the rate in each interval."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ibm.census import GrowthFit
from ibm.plots.style import THEORY_COLOUR, colour, literal, new_figure, styled


@styled
def plot_growth(fit: GrowthFit, time_name: str, count_name: str) -> Figure:
    figure = new_figure(3.1)
    counts, rates = figure.subplots(1, 2, sharex=True)
    table = fit.table

    counts.semilogy(table["time"], table["fitted"], color=THEORY_COLOUR, ls="--", label="constant rate")
    counts.semilogy(table["time"], table["count"], "o", color=colour(0), ms=4, label="census")
    decades = math.log10(table["count"].max() / table["count"].min())
    if decades < 3:
        counts.yaxis.set_major_locator(MaxNLocator(5) if decades < 0.7 else LogLocator(subs=(1, 2, 5)))
    counts.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1000 else f"{value:g}")
    counts.yaxis.set_minor_formatter(NullFormatter())
    kind, time = ("halving", fit.halving_time) if fit.r < 0 else ("doubling", fit.doubling_time)
    title = f"λ = {fit.finite_rate:.5g}, {kind} time {time:.4g}" if fit.r else "No net growth"
    counts.set(title=title, ylabel=f"{literal(count_name)} (log scale)")

    edges = table["time"].to_numpy()
    if np.isfinite(fit.intervals["r"]).all():
        rates.axhspan(*fit.intervals["r"], color=THEORY_COLOUR, alpha=0.1, lw=0, label="its 95% interval")
    rates.axhline(fit.r, color=THEORY_COLOUR, ls="--", label=f"r = {fit.r:.3g}")
    rates.stairs(fit.rates["r"], edges, baseline=None, color=colour(0), lw=1.4, label="between counts")
    rates.axhline(0, color="0.6", lw=0.6, zorder=0)
    bottom, top = rates.get_ylim()
    rates.set_ylim(bottom, top + 0.3 * (top - bottom))  # room for the legend
    title = "Growth is not constant" if fit.constant is False else "The rate in each interval"
    rates.set(title=title, ylabel="growth rate r" if " " in fit.unit else f"growth rate r, per {fit.unit}")

    for axes in (counts, rates):
        axes.set_xlabel(literal(time_name))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x", useOffset=False)
        handles, labels = axes.get_legend_handles_labels()
        axes.legend(handles[::-1], labels[::-1])
    return figure
