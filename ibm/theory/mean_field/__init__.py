"""The mean field: the equations that an infinite population obeys."""

from functools import partial

from ibm.model import Model
from ibm.model.options import RunOptions
from ibm.model.structure import Feature
from ibm.theory.mean_field.densities import orbit
from ibm.theory.mean_field.generations import predict_map
from ibm.theory.mean_field.grids.refinement import converged
from ibm.theory.mean_field.grids.stepper import follow
from ibm.theory.prediction import Prediction, recoveries, tabulated


def predict(model: Model, options: RunOptions) -> Prediction:
    times = options.times
    if model.discrete:
        return predict_map(model, options)
    if model.has(Feature.VARIATION, Feature.AGE):
        return converged(model, times, partial(follow, times=times))
    path, notes = orbit(model, times)
    moments = {(name, "density"): each for name, each in zip(model.species, path.T, strict=True)}
    notes += tuple(recoveries(model, times, moments))
    return Prediction(model, "mean-field", tabulated(model, times, moments), notes)
