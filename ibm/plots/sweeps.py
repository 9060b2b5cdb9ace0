"""The figures of a sweep: how its runs end, and the map of its verdicts or growth rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ibm.numerics.arrays import Floats
from ibm.plots.runs import MOST_PANELS, panels
from ibm.plots.style import colour, literal, styled
from ibm.simulation.results.summaries import trait_names
from ibm.simulation.results.sweeps import Map, Sweep, final_averages
from ibm.simulation.running.grids import describe

_VERDICTS = {"agrees": colour(0), "undecided": "#CCCCCC", "differs": colour(1), "failed": "#222222"}
_MOST_LINES = 6


@styled
def plot_sweep(sweep: Sweep) -> Figure:
    grid = _grid(sweep)
    x, *others = _varying(grid)
    ends = final_averages(sweep)
    columns = {"density": "density"} | {f"{name}_mean": f"mean of {name}" for name in trait_names(sweep)}
    found = [
        (str(species), label, rows[column].droplevel("species").rename_axis(range(len(grid.columns))))
        for column, label in columns.items()
        for species, rows in ends.groupby("species", sort=False)
        if column == "density" or rows[column, "mean"].notna().any()
    ][:MOST_PANELS]
    figure, axes = panels(max(len(found), 1))
    lines = len(grid[others].drop_duplicates()) if others else 1
    for panel, (species, label, rows) in zip(axes, found, strict=False):
        at = pd.MultiIndex.from_frame(grid) if len(grid.columns) > 1 else grid[x]
        mean, sd = (rows[name].reindex(at).to_numpy(float) for name in ("mean", "sd"))
        if lines > _MOST_LINES and len(others) == 1:
            scale = ScalarMappable(Normalize(), "viridis")
            _draw_cells(panel, grid[x], grid[others[0]], mean, scale)
            figure.colorbar(scale, ax=panel, label=literal(f"{label} at the end"))
        else:
            _draw_lines(panel, grid, x, others, mean, sd)
            panel.set_ylabel(literal(f"{label} at the end"))
            if label == "density":
                panel.set_ylim(bottom=0)
        panel.set_title(literal(species))
    if 1 < lines <= _MOST_LINES:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(lines, 3))
    notes = ["mean" + " ± SD" * (lines <= _MOST_LINES) + " of the replicates"]
    if len(sweep.failures) or sweep.too_large:
        notes.append("left out where a point failed or a replicate grew too large")
    _title(figure, sweep, ",\n".join(notes))
    return figure


@styled
def plot_map(result: Map) -> Figure:
    table = result.table
    x, *others = _varying(table[result.swept])
    y, others = (others[0] if others else None), others[1:]
    facets = list(table.groupby(others, sort=True)) if others else [((), table)]
    if len(facets) > MOST_PANELS:  # scattered points: all in one plane
        facets, others = [((), table)], []
    figure, axes = panels(len(facets))
    if result.against:
        scale = ScalarMappable(
            Normalize(-0.5, len(_VERDICTS) - 0.5), ListedColormap(list(_VERDICTS.values()))
        )
        verdicts = table["verdict"].fillna("failed")
        values = verdicts.map(list(_VERDICTS).index)
        patches = [
            Patch(color=shade, label=name) for name, shade in _VERDICTS.items() if name in set(verdicts)
        ]
        figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))
        _title(figure, result, f"where the {result.against} theory holds")
    else:
        values = table["growth_rate"]
        widest = values.abs().where(np.isfinite(values)).max()
        scale = ScalarMappable(CenteredNorm(halfrange=widest if widest > 0 else 1), "RdBu")
        _title(figure, result, f"the growth rate of {result.invader} when rare")
        if y:
            figure.colorbar(scale, ax=axes, label="growth rate")
    for panel, (key, rows) in zip(axes, facets, strict=True):
        if y:
            _draw_cells(
                panel, rows[x], rows[y], values[rows.index].to_numpy(float), scale, zero=not result.against
            )
            panel.set_title(literal(describe(dict(zip(others, key, strict=True)))))  # type: ignore[arg-type]
        else:
            _draw_profile(panel, result, rows.sort_values(x), x)
    return figure


def _grid(sweep: Sweep) -> pd.DataFrame:
    return pd.DataFrame(sweep.provenance["arguments"]["values"]).astype(float)


def _varying(grid: pd.DataFrame) -> list[str]:
    """The one with the most values first."""
    sizes = grid.nunique().sort_values(ascending=False, kind="stable")
    return list(sizes.index[sizes > 1]) or [grid.columns[0]]


def _title(figure: Figure, result: Sweep | Map, text: str) -> None:
    name = result.provenance["model"]["name"]
    text = f"{name}: " * bool(name) + text + ", unfinished" * (not result.provenance["complete"])
    figure.suptitle(literal(text), x=0.01, ha="left", fontsize=9.5)


def _scale(values: Any) -> str:
    """Logarithmic if the values are spread more evenly so."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 10 * levels[0]:
        return "linear"
    plain, logs = np.diff(levels), np.diff(np.log(levels))
    return "log" if logs.std() / logs.mean() < plain.std() / plain.mean() else "linear"


def _draw_lines(
    axes: Axes, grid: pd.DataFrame, x: str, others: Sequence[str], mean: Floats, sd: Floats
) -> None:
    groups = list(grid.groupby(list(others))) if others else [((), grid)]
    if len(groups) > _MOST_LINES:
        axes.plot(grid[x], mean, "o", color=colour(0), markersize=2.5, alpha=0.6)
        groups = []
    for index, (key, rows) in enumerate(groups):
        order = rows.sort_values(x).index
        shade = colormaps["viridis"](0.85 * index / (len(groups) - 1)) if others else colour(0)
        label = literal(describe(dict(zip(others, key, strict=True))))  # type: ignore[arg-type]
        axes.plot(grid[x][order], mean[order], "o-", color=shade, markersize=3, label=label)
        low, high = (mean - sd)[order], (mean + sd)[order]
        axes.fill_between(grid[x][order], low, high, color=shade, alpha=0.18, linewidth=0)
    axes.set(xlabel=literal(x), xscale=_scale(grid[x]))


def _draw_cells(
    axes: Axes, x: "pd.Series[float]", y: "pd.Series[float]", values: Floats, scale: Any, zero: bool = False
) -> None:
    """Cells if the points are most of a grid, and else dots."""
    axes.set(xlabel=literal(str(x.name)), ylabel=literal(str(y.name)), xscale=_scale(x), yscale=_scale(y))
    points = pd.DataFrame({"x": x.to_numpy(), "y": y.to_numpy(), "value": values})
    points = points[np.isfinite(points["x"] + points["y"])]
    columns, rows = points["x"].nunique(), points["y"].nunique()
    if points.duplicated(["x", "y"]).any() or min(columns, rows) < 2 or 2 * len(points) < columns * rows:
        axes.scatter(points["x"], points["y"], c=points["value"], cmap=scale.cmap, norm=scale.norm, s=28)
        return
    cells = points.pivot(index="y", columns="x", values="value")
    edges = _edges(cells.columns, axes.get_xscale()), _edges(cells.index, axes.get_yscale())
    gap = 0.6 * (max(cells.shape) <= 25)
    axes.pcolormesh(*edges, cells, cmap=scale.cmap, norm=scale.norm, edgecolors="white", linewidth=gap)
    for axis, levels in ((axes.xaxis, cells.columns), (axes.yaxis, cells.index)):
        if len(levels) <= 7:
            axis.set_ticks(levels, [f"{each:.3g}" if abs(each) < 1000 else f"{each:.6g}" for each in levels])
            axis.set_ticks([], minor=True)
    if zero and points["value"].min() < 0 < points["value"].max():
        axes.contour(cells.columns, cells.index, cells, [0], colors="black", linewidths=1)


def _edges(levels: Any, scale: str) -> Floats:
    centres = np.log(levels.to_numpy()) if scale == "log" else levels.to_numpy()
    inner = (centres[1:] + centres[:-1]) / 2
    edges: Floats = np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
    return np.exp(edges) if scale == "log" else edges


def _draw_profile(axes: Axes, result: Map, rows: pd.DataFrame, x: str) -> None:
    axes.set(xlabel=literal(x), xscale=_scale(rows[x]))
    for value in rows.loc[rows["failure"].notna(), x]:
        axes.plot(
            value, 0, "x", color=_VERDICTS["failed"], transform=axes.get_xaxis_transform(), clip_on=False
        )
    if not result.against:
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.errorbar(rows[x], rows["growth_rate"], rows["standard_error"], fmt="o-", color=colour(0), ms=3)
        axes.set_ylabel("growth rate")
        return
    shades = rows["verdict"].fillna("failed").map(_VERDICTS).tolist()
    if result.against == "invasion":
        axes.plot(rows[x], rows["predicted"], color="0.2", linewidth=1)
        axes.vlines(rows[x], rows["low"], rows["high"], colors=shades)
        axes.scatter(rows[x], rows["measured"], c=shades, zorder=3, s=24)
        axes.set_ylabel("growth rate (line: predicted)")
        return
    axes.axhspan(0, 100 * result.provenance["arguments"]["tolerance"], color="0.94", linewidth=0)
    axes.plot(rows[x], 100 * rows["gap"], color="0.5", linewidth=0.8)
    axes.scatter(
        rows[x], 100 * rows["gap"], c=shades, zorder=3, s=30, edgecolors="0.3", linewidths=0.5, clip_on=False
    )
    axes.set(ylabel="largest gap (% of scale)", ylim=(0, None))
