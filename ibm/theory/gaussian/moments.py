"""The moment equations: traits and breeding values stay normal, and their means and covariances move."""

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.theory.gaussian.closure import Block, Closure
from ibm.theory.gaussian.paths import follow
from ibm.theory.gaussian.steady import as_system
from ibm.theory.prediction import Prediction
from ibm.theory.roots import System


def predict(model: Model, times: Floats) -> Prediction:
    return follow(Closure(model, "moments", Block), times)


def system(model: Model) -> System:
    return as_system(Closure(model, "moments", Block))
