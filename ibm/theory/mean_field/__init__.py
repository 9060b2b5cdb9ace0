"""The mean field: the equations that an infinite population obeys."""

from functools import partial

from ibm.model import Model
from ibm.model.options import RunOptions
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.communities import communities, needs_grid
from ibm.theory.mean_field.densities import orbit
from ibm.theory.mean_field.generations import predict_map
from ibm.theory.mean_field.grids.refinement import converged
from ibm.theory.mean_field.grids.stepper import follow
from ibm.theory.mean_field.solution import Solution, joined
from ibm.theory.prediction import Prediction


def predict(model: Model, options: RunOptions) -> Prediction:
    times = options.times
    if model.discrete:
        return predict_map(model, options)
    parts = communities(model) if needs_grid(model) else [model]
    return joined([_solved(each, times) for each in parts]).prediction(model, times)


def _solved(model: Model, times: Floats) -> Solution:
    if needs_grid(model):
        return converged(model, times, partial(follow, times=times))
    path, notes = orbit(model, times)
    return Solution(
        {(name, "density"): each for name, each in zip(model.species, path.T, strict=True)}, notes
    )
