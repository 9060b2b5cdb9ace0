"""Lande's equations: traits stay normal, with the founders' variances, and only densities and means move."""

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.closure import Closure, FixedBlock
from ibm.theory.gaussian.paths import follow
from ibm.theory.gaussian.steady import as_system
from ibm.theory.prediction import Prediction
from ibm.theory.roots import System


def predict(model: Model, times: Floats) -> Prediction:
    return follow(Closure(model, "lande", FixedBlock), times)


def system(model: Model) -> System:
    return as_system(Closure(model, "lande", FixedBlock))
