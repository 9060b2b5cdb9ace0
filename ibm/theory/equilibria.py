"""`equilibrium`: where a theory's equations rest, and whether they return there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibm.errors import ModelError, NotApplicable, suggestion
from ibm.model import Model
from ibm.model.arguments import require_model
from ibm.model.expressions import EnvironmentValue, Time
from ibm.numerics.arrays import Floats
from ibm.result import Result
from ibm.theory.prediction import THEORIES
from ibm.theory.roots import System, nearest_root, refine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Equilibrium", "System", "equilibrium", "linearised", "nearest_root", "refine", "system_of"]

_NEUTRAL = 1e-9  # a growth rate below this share of the largest eigenvalue is rounding
_SHOWN = 8  # eigenvalues in a summary


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Result):
    model: Model
    theory: str
    state: dict[str, float]
    jacobian: pd.DataFrame  # row i, column j: the effect of j on i; in discrete time, over one step
    eigenvalues: NDArray[np.complex128]  # the leading one first
    stable: bool
    covariance: pd.DataFrame | None = None  # of densities, at the model's system size
    notes: tuple[str, ...] = ()

    reported: ClassVar = ("theory", "state", "jacobian", "eigenvalues", "stable", "covariance", "notes")

    def summary(self) -> str:
        verdict = "stable" if self.stable else "not stable"
        lines = [f"{self.model.name or 'The model'}: the {self.theory} equilibrium is {verdict}."]
        width = max(map(len, self.state))
        for label, value in self.state.items():
            lines.append(f"  {label:<{width}}  {value:.7g}")
            if self.covariance is not None:
                variance = self.covariance.to_dict()[label][label]
                lines[-1] += f"  (standard deviation {np.sqrt(max(variance, 0)):.3g})"
        upper = [each for each in self.eigenvalues if each.imag >= 0]
        shown = [f"{z.real:.6g} ± {z.imag:.6g}i" if z.imag else f"{z.real:.6g}" for z in upper[:_SHOWN]]
        lines.append(f"Eigenvalues: {', '.join(shown)}{', …' if len(upper) > _SHOWN else ''}")
        return "\n".join([*lines, *self.notes])

    def plot(self) -> Figure:
        from ibm.plots.equilibrium import plot_equilibrium

        return plot_equilibrium(self)


def equilibrium(model: Model, theory: str = "mean-field") -> Equilibrium:
    """The equilibrium with all species present that is nearest the start, stable or not."""
    _require_constant_world(require_model(model), theory)
    if theory == "mean-field":
        from ibm.theory.mean_field.steady import steady_state

        return steady_state(model)
    system = system_of(model, theory)
    return linearised(model, theory, system, required_root(model, system))


def system_of(model: Model, theory: str) -> System:
    """A theory's equations, where they are a few numbers for each species."""
    _require_constant_world(model, theory)
    module = "ibm.theory.mean_field.steady" if theory == "mean-field" else THEORIES[theory]
    system: System = import_module(module).system(model)
    return system


def required_root(model: Model, system: System) -> Floats:
    if (root := nearest_root(system)) is None:
        raise no_equilibrium(model)
    return root


def no_equilibrium(model: Model) -> NotApplicable:
    return NotApplicable(
        model.place.describe(
            "found no equilibrium with all species present. One may die out, grow without bound or evolve "
            "for too long: predict shows which. If you know of an equilibrium, start the model nearer to it."
        )
    )


def linearised(model: Model, theory: str, system: System, root: Floats) -> Equilibrium:
    """The result for a root of the system."""
    state = dict(zip(system.labels, map(float, root), strict=True))
    notes = tuple(system.notes(root)) if system.notes else ()
    found = classified(model, theory, state, system.labels, system.jacobian_at(root), system.conserved)
    return replace(found, notes=(*found.notes, *notes))


def classified(
    model: Model,
    theory: str,
    state: dict[str, float],
    labels: Sequence[str],
    slopes: Floats,
    conserved: Floats | None,
    *,
    neutral: float = _NEUTRAL,
    lag: float | None = None,
) -> Equilibrium:
    """Judges stability from the Jacobian of the change, among the states that keep the conserved totals.

    With a `lag`, the change is the mean over that time, and not a derivative.
    """
    notes, laws = [], 0 if conserved is None else len(conserved)
    basis = free_directions(conserved, len(slopes))
    rates = np.linalg.eigvals(basis.T @ slopes @ basis if laws else slopes).astype(complex)
    if lag:
        rates = np.log(np.where(np.abs(1 + rates * lag) > 1e-12, 1 + rates * lag, 1e-12)) / lag
    growth = np.abs(1 + rates) - 1 if model.discrete else rates.real
    leading = growth.max(initial=-np.inf)
    # Fast modes must not make a slow one look neutral, so the margin is capped.
    margin = neutral * min(np.abs(rates).max(initial=0), 1e3 * np.median(np.abs(rates)) if rates.size else 0)
    if abs(leading) <= margin:
        notes.append("It is neutral: to first order, some disturbances neither grow nor fade.")
    if laws:
        notes.append(
            f"The model conserves {laws} total{'s' * (laws > 1)}, each with an eigenvalue of "
            f"{int(model.discrete)}. Stability is judged among the states that share the start's totals."
        )
    order = np.lexsort((-np.append(rates.imag, np.zeros(laws)), -np.append(growth, np.zeros(laws))))
    jacobian = slopes + np.eye(len(slopes)) if model.discrete else slopes
    return Equilibrium(
        model,
        theory,
        state,
        pd.DataFrame(jacobian + 0.0, index=list(labels), columns=list(labels)),
        np.append(rates, np.zeros(laws))[order] + model.discrete,
        stable=bool(leading < -margin),
        notes=tuple(notes),
    )


def free_directions(conserved: Floats | None, size: int) -> Floats:
    """Orthonormal columns along which the conserved totals do not change."""
    if conserved is None or not len(conserved):
        return np.eye(size)
    return np.asarray(np.linalg.svd(conserved)[2][len(conserved) :].T, float)


def _require_constant_world(model: Model, theory: str) -> None:
    if not isinstance(theory, str) or theory not in THEORIES:
        raise ModelError(f"unknown theory '{theory}'. {suggestion(str(theory), THEORIES)}")
    if theory == "canonical":
        raise NotApplicable("the canonical equation rests at singular points. Use singular_points (evolve).")
    if model.reads(Time, EnvironmentValue):
        cause = "the time t" if model.reads(Time) else "a random environment"
        raise NotApplicable(
            model.place.describe(
                f"the rates depend on {cause}, so there is no equilibrium. Use predict, or replace it with "
                "a parameter."
            )
        )
