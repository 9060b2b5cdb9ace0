"""`scan`: follows an equilibrium along one parameter, and finds where its stability changes."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from ibm.errors import ModelError, shown, suggestion
from ibm.model import Model, arguments
from ibm.numerics.arrays import Floats
from ibm.progress import solving
from ibm.theory.roots import nearest_root
from ibm.theory.scans.curve import Curve, Point
from ibm.theory.scans.result import Scan, tabulated
from ibm.theory.scans.tracing import trace
from ibm.theory.table import refusal

MOST_VALUES = 2000
_TRIES = 9  # values at which a first equilibrium is looked for


@solving("scan")
def scan(model: Model, parameter: str, values: Iterable[float], *, theory: str = "mean-field") -> Scan:
    """Follow an equilibrium along a parameter, and find where its stability changes.

    It follows one curve: through the equilibrium at the model's own value, if that lies within the range.

    Args:
        model: From `load`.
        parameter: The name of the parameter to vary.
        values: Where to report the equilibrium. Special points are found between the lowest and the highest.
        theory: "mean-field" or, where traits vary, "moments" or "lande".

    Returns:
        The equilibrium at each value, and its special points.

    Example:
        >>> found = ibm.scan(ibm.load("rosenzweig-macarthur"), "K", [2, 4])
        >>> found.points[["kind", "value"]].round(6).to_numpy().tolist()
        [['hopf', 3.0]]
    """
    if arguments.text("parameter", parameter) not in (known := arguments.require_model(model).parameters):
        raise model.place.error(
            f"there is no parameter {shown(parameter)} to scan. {suggestion(parameter, known)}"
        )
    grid = _checked(values)
    low, high = float(grid[0]), float(grid[-1])
    with np.errstate(all="ignore"):
        curve = Curve(model, parameter, theory, low, high)
        return tabulated(curve, trace(curve, _origin(curve, grid)), grid)


def _checked(values: Iterable[float]) -> Floats:
    listed = list(islice(values, MOST_VALUES + 1)) if arguments.is_list(values) else []
    if len(listed) > MOST_VALUES:
        raise ModelError(f"a scan takes at most {MOST_VALUES:,} values. Special points need no fine grid.")
    grid = np.unique([arguments.as_float(each) for each in listed])
    if len(grid) < 2 or not math.isfinite(float(grid[-1]) - float(grid[0])):
        raise ModelError(
            f"values must list two or more different finite numbers, such as [1, 2, 3], not {shown(values)}."
        )
    return grid


def _origin(curve: Curve, grid: Floats) -> Point:
    own = curve.model.parameters[curve.parameter]
    spread = [curve.value_at(each) for each in np.linspace(0, curve.distance_to(grid[-1]), _TRIES)]
    nearest_first = sorted(spread, key=lambda each: abs(each - own))
    for value in [own] * (curve.low <= own <= curve.high) + nearest_first:
        root = nearest_root(curve.conditions(value).system, guesses=4)
        if root is not None and (point := curve.solve(curve.position_of(root, value), -1, frozenset())):
            return point
    raise refusal(
        curve.model,
        f"found no equilibrium with all species present at {_TRIES} values of {curve.parameter} from "
        f"{curve.low:g} to {curve.high:g}. Set {curve.parameter} to a value in that range that has one, "
        "or scan another range.",
    )
