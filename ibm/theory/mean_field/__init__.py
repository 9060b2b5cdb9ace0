"""The mean field: the equations that an infinite population obeys."""

from functools import partial

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.lineages import is_structured
from ibm.theory.mean_field.tables import prediction
from ibm.theory.prediction import Prediction


def predict(model: Model, times: Floats) -> Prediction:
    """In continuous time."""
    if is_structured(model):
        from ibm.theory.mean_field.refinement import converged
        from ibm.theory.mean_field.stepper import follow

        return converged(model, times, partial(follow, times=times))
    from ibm.theory.mean_field.ode import orbit

    solved, moments = orbit(model, times), {}
    for (name, species), density in zip(model.species.items(), solved.densities.T, strict=True):
        moments[name, "density"] = density
        for trait in species.traits:
            moments[name, f"{trait.name}_mean"] = np.where(density > 0, trait.start, np.nan)
            moments[name, f"{trait.name}_var"] = np.where(density > 0, 0.0, np.nan)
    return prediction(model, times, moments, solved.notes, {})
