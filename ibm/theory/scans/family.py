"""A theory's equations at each value of one parameter."""

from collections.abc import Callable
from dataclasses import replace

from ibm.model import Model
from ibm.model.expressions import Expression, Number, Time
from ibm.model.rewrites import rewritten, substituted
from ibm.theory.equilibria import system_of
from ibm.theory.mean_field.densities import Densities
from ibm.theory.systems import DynamicalSystem
from ibm.theory.table import require


def family(
    model: Model, parameter: str, theory: str, low: float, high: float
) -> Callable[[float], DynamicalSystem]:
    def at(value: float) -> Model:
        require(varied := model.with_values(**{parameter: value}), "scan", theory)
        return varied

    def clocked(node: Expression) -> Expression:
        return Time() if isinstance(node, Number) and node.name == parameter else node

    # To build the equations anew costs far more than to solve them. They do not read the time, so a parameter
    # that only rates read can take its place. Three values, one of them no round one, show whether it is so.
    models = [at(each) for each in (low, high, low + (high - low) * 0.3819660112501)]
    shapes = [
        replace(rewritten(each, lambda rate, _: substituted(rate, clocked)), parameters={}, run_defaults={})
        for each in models
    ]
    if theory != "mean-field" or not shapes[0] == shapes[1] == shapes[2]:
        return lambda value: system_of(at(value), theory)
    shared = Densities(shapes[0])
    return lambda value: shared.stopped_at(value, models[2])
