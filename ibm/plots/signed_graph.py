"""Draws a signed graph as loop analysts do: an arrowhead ends a positive link, a circle a negative one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from ibm.model.arguments import wrong
from ibm.plots.style import THEORY_COLOUR, colour, literal, new_figure, styled

# Points are complex numbers. The species stand on the unit circle, so that no link crosses one.
_INSIDE = 2  # characters of a name that fit in its circle


@styled
def plot_graph(signs: pd.DataFrame, axes: Axes | None = None) -> Figure:
    if not isinstance(axes, Axes | None):
        raise wrong("axes", "matplotlib's Axes", axes)
    side = min(7.2, 2.8 + 0.15 * len(signs))
    axes = axes or new_figure(side, side).subplots()
    draw_graph(axes, signs)
    figure = axes.figure.figure
    assert isinstance(figure, Figure)
    return figure


def draw_graph(axes: Axes, signs: pd.DataFrame) -> None:
    size, matrix = len(signs), signs.to_numpy()
    # The first two stand at the bottom, where the lowest trophic level usually does.
    places = np.exp(1j * np.pi * ((2 * np.arange(size) - 1) / size - 0.5))
    radius = min(0.23, 1.5 / size)
    width = 1.1 if size < 12 else 0.5
    for target, source in np.argwhere(matrix):
        if target == source:
            _self_link(axes, places[target], radius, matrix[target, source], width)
            continue
        heading = (places[target] - places[source]) / abs(places[target] - places[source])
        if target > source or not matrix[source, target]:  # a pair of links shares one line
            ends = np.array([places[source], places[target]])
            axes.plot(ends.real, ends.imag, color=THEORY_COLOUR, lw=width, zorder=1)
        _head(axes, places[target] - heading * radius, heading, radius, matrix[target, source], width)
    inside = size < 12 and all(len(name) <= _INSIDE for name in signs.index)
    for name, place, own in zip(signs.index, places, np.diag(matrix), strict=True):
        axes.add_patch(Circle(_xy(place), radius, fc="#E3EFF7", ec=colour(0), lw=width, zorder=3))
        if inside:
            axes.text(*_xy(place), literal(name), ha="center", va="center_baseline", zorder=4)
        else:
            _outer_label(axes, literal(name), place, radius, bool(own), size)
    reach = 1 + 2.4 * radius + (0 if inside else 0.25)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _self_link(axes: Axes, place: complex, radius: float, sign: int, width: float) -> None:
    arc = place * (1 + radius * (1.45 + 0.75 * np.exp(1j * np.linspace(-2.6, 2.2, 40))))
    axes.plot(arc.real, arc.imag, color=THEORY_COLOUR, lw=width, zorder=1)
    tip = place * (1 + radius * (1.45 + 0.75 * np.exp(2.45j)))
    _head(axes, tip, (tip - arc[-4]) / abs(tip - arc[-4]), radius, sign, width)


def _head(axes: Axes, tip: complex, heading: complex, radius: float, sign: int, width: float) -> None:
    if sign > 0:
        corners = tip + heading * radius * np.array([0, -0.7 + 0.24j, -0.7 - 0.24j])
        axes.add_patch(Polygon([_xy(each) for each in corners], color=THEORY_COLOUR, lw=0, zorder=2))
    else:
        centre = tip - heading * radius * 0.25
        axes.add_patch(Circle(_xy(centre), radius * 0.23, fc="white", ec=THEORY_COLOUR, lw=width, zorder=2))


def _outer_label(axes: Axes, name: str, place: complex, radius: float, looped: bool, size: int) -> None:
    if size < 12:
        # Above or below the species and its self-link, where a long name has room on both sides.
        side = -1 if place.imag < 0.01 else 1
        clearance = radius * (0.2 + max(1, looped * (1.45 * abs(place.imag) + 0.75)))
        align = (
            "center"
            if abs(place.real) < (0.8 if size < 7 else 0.3)
            else "left"
            if place.real > 0
            else "right"
        )
        x = place.real * (1 if align == "center" else 1 - radius / 2)
        axes.text(
            x, place.imag + side * clearance, name, ha=align, va="top" if side < 0 else "bottom", size=8
        )
    else:
        left = place.real < 0
        angle, align = np.angle(-place if left else place, deg=True), "right" if left else "left"
        x, y = _xy(place * (1 + radius * (2.6 if looped else 1.4)))
        axes.text(x, y, name, ha=align, va="center", rotation=angle, rotation_mode="anchor", size=6)
