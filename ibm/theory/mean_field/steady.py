"""Equilibria of the mean field."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ibm.errors import NotApplicable, SimulationError
from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.equilibria import Equilibrium, linearised, no_equilibrium
from ibm.theory.mean_field.lineages import is_structured
from ibm.theory.mean_field.network import Densities, Generations, Network
from ibm.theory.noise import stationary_covariance
from ibm.theory.roots import System, conserved_totals, nearest_root


def steady_state(model: Model) -> Equilibrium:
    if is_structured(model):
        from ibm.theory.mean_field.stationary import stationary_distribution

        return stationary_distribution(model)
    equations, densities = _equations(model), system(model)
    root = nearest_root(densities)
    if root is None and not model.discrete:
        root = nearest_root(replace(densities, hints=lambda: _along_orbit(equations)), guesses=1)
    if root is None:
        raise no_equilibrium(model)
    with np.errstate(all="ignore"):
        found = linearised(model, "mean-field", densities, root)
        covariance = stationary_covariance(equations, root, densities.conserved) if found.stable else None
    traits = {f"{name}.{each.name}": each.start for name, one in model.species.items() for each in one.traits}
    found = replace(found, state=found.state | traits)
    if covariance is None:
        return replace(
            found, notes=(*found.notes, "There is no covariance, since fluctuations do not settle.")
        )
    return replace(found, covariance=pd.DataFrame(covariance, found.jacobian.index, found.jacobian.columns))


def system(model: Model) -> System:
    if is_structured(model):
        raise NotApplicable(
            model.place.describe(
                "with traits or ages, the mean field follows whole distributions and not a few numbers for "
                "each species. For traits, choose the theory 'moments' or 'lande'."
            )
        )
    equations = _equations(model)
    quietly = np.errstate(all="ignore")

    def checked(root: Floats) -> tuple[str, ...]:
        equations.check(root, None)
        return ()

    return System(
        equations.names,
        equations.start,
        quietly(equations.change),
        quietly(equations.jacobian),
        conserved=conserved_totals(equations.change, equations.start),
        notes=quietly(checked),
    )


def _equations(model: Model) -> Densities:
    return Generations(model) if model.discrete else Network(model)


def _along_orbit(equations: Densities) -> list[Floats]:
    """Guesses for an equilibrium that is many orders of magnitude from the start."""
    from ibm.theory.mean_field.ode import orbit

    with np.errstate(all="ignore"):
        pace = np.abs(equations.jacobian(equations.start)).max()
    until = equations.model.run_defaults.get("until") or 200 / (pace if 0 < pace < np.inf else 1)
    try:
        path = orbit(equations.model, np.linspace(0, until, 101)).densities
    except SimulationError:
        return []
    return [each for each in (path[-1], path[50:].mean(axis=0)) if each.all()]
