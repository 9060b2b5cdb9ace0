"""The figures of a loop analysis."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, FigureBase

from ibm.errors import ModelError
from ibm.model import arguments, limits
from ibm.plots.signed_graph import draw_graph
from ibm.plots.style import colour, literal, new_figure, styled
from ibm.qualitative import LoopAnalysis

_OVERVIEW_LINKS = 18
_MOST_LINKS = 120
_CONDITIONS = 10
_ROW = 1.0  # inches, for each row of links
_FALL_TO_RISE = LinearSegmentedColormap.from_list("press", ["#E8935A", "#FFFFFF", "#5AA7D4"]).with_extremes(
    bad="0.92"
)


@styled
def plot_loops(analysis: LoopAnalysis) -> Figure:
    links, title = _strongest(analysis, _OVERVIEW_LINKS)
    heights = [2.7, _height(links)] if links else [2.7]
    figure = new_figure(sum(heights))
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    graph, conditions, press = parts[0].subplots(1, 3, width_ratios=[1.35, 0.9, 1])
    draw_graph(graph, analysis.signs)
    graph.set_title(f"Stable in {analysis.stable_share:.1%} of samples")
    _draw_conditions(conditions, analysis)
    _draw_press(press, analysis)
    for axes in (graph, press):
        axes.set_anchor("N")
    if links:
        _draw_links(parts[1], analysis, links, title)
    return figure


@styled
def plot_links(analysis: LoopAnalysis, chosen: list[str] | None) -> Figure:
    if chosen is None:
        links, title = _strongest(analysis, _MOST_LINKS)
    else:
        known = analysis.by_link["link"].unique().tolist()
        link = partial(
            arguments.choice, "each of links", known=known, complaint="links: there is no link {}."
        )
        links, title = arguments.listed("links", chosen, limits.POINTS, link), ""
    if not 0 < len(links) <= _MOST_LINKS:
        raise ModelError(f"a figure holds from 1 to {_MOST_LINKS} links, and this has {len(links)}.")
    figure = new_figure(_height(links))
    _draw_links(figure, analysis, links, title)
    return figure


def _strongest(analysis: LoopAnalysis, most: int) -> tuple[list[str], str]:
    effects = analysis.by_link.groupby("link", sort=False)["stable_share"].var().fillna(0)
    if len(effects) <= most:
        return list(effects.index), "Stability against the strength of each link"
    return list(effects.nlargest(most).index), f"The {most} of {len(effects):,} links that matter most"


def _grid(links: list[str]) -> tuple[int, int]:
    """Rows and columns, as even as they can be."""
    rows = math.ceil(len(links) / (6 if max(map(len, links)) < 15 else 4))
    return rows, math.ceil(len(links) / rows)


def _height(links: list[str]) -> float:
    return 0.8 + _ROW * _grid(links)[0]


def _draw_links(part: FigureBase, analysis: LoopAnalysis, links: list[str], title: str) -> None:
    rows, columns = _grid(links)
    panels = part.subplots(rows, columns, squeeze=False).ravel()
    tables = analysis.by_link.groupby("link")
    # A graph that is seldom stable would show nothing on the full scale.
    top = 100 * analysis.by_link["share_high"][analysis.by_link["link"].isin(links)].max()
    top = 100 if top > 25 else top
    for at, (axes, link) in enumerate(zip(panels, links, strict=False)):
        table = tables.get_group(link)
        strength, is_positive = (
            (table["strength_low"] + table["strength_high"]) / 2,
            table["sign"].iloc[0] > 0,
        )
        shade = colour(0 if is_positive else 1)
        axes.axhline(100 * analysis.stable_share, color="0.6", lw=0.7, ls=":")
        axes.fill_between(
            strength, 100 * table["share_low"], 100 * table["share_high"], color=shade, alpha=0.3, lw=0
        )
        axes.plot(strength, 100 * table["stable_share"], color=shade, clip_on=False)
        axes.set_title(f"{'+' if is_positive else '−'}{literal(link)}", size=8 if len(link) < 24 else 6.5)
        axes.set(xlim=(0, 1), ylim=(0, top))
        axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
        axes.tick_params(labelleft=at % columns == 0, labelbottom=at + columns >= len(links), labelsize=8)
    for axes in panels[len(links) :]:
        axes.remove()
    part.suptitle(title, size=9.5, x=0.01, ha="left")
    part.supxlabel("strength of the link", size=9)
    part.supylabel("stable (%)", size=9)


def _draw_conditions(axes: Axes, analysis: LoopAnalysis) -> None:
    table = analysis.conditions.nlargest(_CONDITIONS, "fails").sort_index()
    labels = [f"{name} {'<' if name.startswith('F') else '>'} 0" for name in table["name"]]
    bars = axes.barh(labels, 100 * table["fails"], color=colour(1), height=0.6)
    axes.bar_label(bars, fmt="%.1f", padding=2, size=8)
    title = "Conditions" if len(table) == len(analysis.conditions) else "Worst conditions"
    axes.set(title=title, xlabel="fails in samples (%)", xlim=(0, max(1, 130 * table["fails"].max())))
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(100, axes.get_xlim()[1])])
    axes.invert_yaxis()


def _draw_press(axes: Axes, analysis: LoopAnalysis) -> None:
    signs, size = analysis.press.to_numpy(), len(analysis.press)
    shares = analysis.responses["positive_share"].to_numpy().reshape(size, size).T
    image = axes.imshow(np.where(signs == "0", np.nan, 100 * shares), cmap=_FALL_TO_RISE, vmin=0, vmax=100)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.05, 0, 0.06, 1)), ticks=[0, 50, 100])
    bar.set_label("rises in stable samples (%)", size=8)
    shown = range(0, size, math.ceil(size / 12))
    names = [literal(analysis.press.index[at]) for at in shown]
    axes.set_xticks(shown, names, rotation=90 if max(map(len, names)) > 2 else 0)
    axes.set_yticks(shown, names)
    axes.tick_params(length=0, labelsize=8 if size < 9 else 6)
    axes.spines[:].set_visible(False)
    axes.set(title="Response to a press", xlabel="pressed species")
    if size <= 12:
        for (row, column), sign in np.ndenumerate(signs):
            mark = sign.replace("-", "−").replace("undefined", "n/a")
            axes.text(column, row, mark, ha="center", va="center_baseline", size=10 if size < 7 else 7)
