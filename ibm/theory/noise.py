"""The linear noise approximation: the covariance of densities, to first order in 1 / system size."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ibm.errors import ModelError, NotApplicable
from ibm.model import Model
from ibm.model.arguments import require_model
from ibm.model.expressions import EnvironmentValue
from ibm.numerics.arrays import Floats
from ibm.theory.equilibria import free_directions
from ibm.theory.mean_field.lineages import is_structured
from ibm.theory.mean_field.network import Densities, Generations

MAX_SPECIES = 40  # along an orbit, where every pair of species has an equation


def variance_along(model: Model, times: ArrayLike) -> pd.DataFrame:
    """The variance of each density among replicates that all start from the model's founders."""
    times = np.asarray(times, float)
    if times.ndim != 1 or not times.size or not (np.diff(times, prepend=0) >= 0).all() or times[-1] == np.inf:
        raise ModelError("times must be a list of finite times that rise from 0 or later.")
    if is_structured(require_model(model)) or model.reads(EnvironmentValue):
        raise NotApplicable(
            "linear noise is for models without varying traits, ages or a random environment."
        )
    if len(model.species) > MAX_SPECIES:
        raise NotApplicable(f"the variance along an orbit is limited to {MAX_SPECIES} species.")
    if model.discrete:
        covariances = _stepped(Generations(model), times)
    else:
        from ibm.theory.mean_field.ode import orbit

        covariances = orbit(model, times, with_noise=True).covariances
    variances = covariances.diagonal(axis1=1, axis2=2).clip(0) / model.system_size
    species = list(model.species) * len(times)
    return pd.DataFrame(
        {"time": times.repeat(len(model.species)), "species": species, "variance": variances.ravel()}
    )


def stationary_covariance(equations: Densities, densities: Floats, conserved: Floats | None) -> Floats | None:
    """At a stable equilibrium. None if chance moves a total that the mean equations conserve."""
    from scipy import linalg

    noise, basis = equations.noise(densities), free_directions(conserved, len(densities))
    if (
        conserved is not None
        and (
            np.diag(conserved @ noise @ conserved.T)
            > 1e-9 * np.diag(abs(conserved) @ abs(noise) @ abs(conserved).T)
        ).any()
    ):
        return None
    slopes, noise = (basis.T @ each @ basis for each in (equations.jacobian(densities), noise))
    if not slopes.size:
        within = slopes
    elif equations.model.discrete:
        within = np.asarray(linalg.solve_discrete_lyapunov(slopes + np.eye(len(slopes)), noise), float)
    else:
        within = np.asarray(linalg.solve_continuous_lyapunov(slopes, -noise), float)
    return np.asarray(basis @ (within + within.T) @ basis.T / (2 * equations.model.system_size))


def _stepped(equations: Generations, times: Floats) -> Floats:
    if (times % 1).any():
        raise ModelError("in discrete time, times must be whole steps.")
    densities, size = equations.start, len(equations.start)
    covariance, path, step = np.zeros((size, size)), [], 0
    with np.errstate(all="ignore"):
        for time in times:
            while step < time:
                equations.check(densities, step)
                carry = equations.jacobian(densities, step) + np.eye(size)
                covariance = carry @ covariance @ carry.T + equations.noise(densities, step)
                densities, step = densities + equations.change(densities, step), step + 1
            path.append(covariance)
    return np.array(path)
