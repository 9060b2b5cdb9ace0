"""Exact individual-based simulation, checked against the theory of the same model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ibm.errors import ModelError, SimulationError

__version__ = "0.1.0"

# Each name loads on first use, so that the command line starts quickly.
_HOMES = {
    "Model": "ibm.model",
    "load": "ibm.model",
    "loads": "ibm.model",
    "simulate": "ibm.methods",
    "read_results": "ibm.simulation.results.storage",
    "sweep": "ibm.compare.sweeps",
    "predict": "ibm.theory.prediction",
    "equilibrium": "ibm.theory.equilibria",
    "scan": "ibm.theory.scans",
    "singular_points": "ibm.theory.adaptive",
    "invasion": "ibm.theory.invasion",
    "loops": "ibm.theory.loops",
    "fit_growth": "ibm.theory.growth",
    "check": "ibm.compare.checks",
    "evolve": "ibm.compare.evolution.analysis",
}

__all__ = [
    "Model",
    "ModelError",
    "SimulationError",
    "check",
    "equilibrium",
    "evolve",
    "fit_growth",
    "invasion",
    "load",
    "loads",
    "loops",
    "predict",
    "read_results",
    "scan",
    "simulate",
    "singular_points",
    "sweep",
]

if TYPE_CHECKING:
    from ibm.compare.checks import check
    from ibm.compare.evolution.analysis import evolve
    from ibm.compare.sweeps import sweep
    from ibm.methods import simulate
    from ibm.model import Model, load, loads
    from ibm.simulation.results.storage import read_results
    from ibm.theory.adaptive import singular_points
    from ibm.theory.equilibria import equilibrium
    from ibm.theory.growth import fit_growth
    from ibm.theory.invasion import invasion
    from ibm.theory.loops import loops
    from ibm.theory.prediction import predict
    from ibm.theory.scans import scan


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ibm' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
