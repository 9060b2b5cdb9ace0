"""The theories in which traits stay normal: `moments`, and `lande`, which also fixes their variances."""

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.closure import Closure
from ibm.theory.prediction import Moments, Prediction, tabulated
from ibm.theory.systems import follow


def predict(model: Model, theory: str, times: Floats) -> Prediction:
    closure, moments = Closure(model, theory), Moments()
    for name, normal in closure.normals(follow(closure, times).T).items():
        # A species with founders keeps its traits, however rare it becomes.
        moments[name, "density"] = normal.density.clip(1e-300 * bool(model.species[name].count))
        for axis, trait in enumerate(model.species[name].trait_names):
            moments[name, f"{trait}_mean"] = normal.mean[axis]
            moments[name, f"{trait}_var"] = np.maximum(normal.covariance[axis, axis], 0)
    return Prediction(model, theory, tabulated(model, times, moments), closure.notes)
